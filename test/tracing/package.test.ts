import { readFileSync } from "node:fs";
import { expect, it } from "vitest";

const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
const openTelemetry = (section) =>
  Object.keys(section).filter((name) => name.startsWith("@opentelemetry/"));

// npm takes an absent optional peer at its newest version, and refuses the install if the host's
// @opentelemetry/api is too old for that. pnpm and Yarn need only the entry in peerDependenciesMeta.
it("gives the OpenTelemetry peers no range", () => {
  expect(openTelemetry(manifest.peerDependencies)).toEqual([]);
  expect(openTelemetry(manifest.peerDependenciesMeta)).toContain("@opentelemetry/sdk-trace");
});

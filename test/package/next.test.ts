import { cpSync, mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { newProject, scratch, tarball } from "./project.js";

const project = newProject("next");
const newFolder = () => mkdtempSync(join(scratch, "next-"));
const newBoard = () => ({ BOARD: join(newFolder(), "board.db") });

beforeAll(() =>
  project.install("next@16", "react@19", "react-dom@19", "libsql@0.5", "zod@4", tarball),
);

test("next dev shares one SQLite flock between a route and a page, and picks up an edited agent", async () => {
  const args = (port) => ["dev", "--hostname", "127.0.0.1", "--port", port];
  const get = await project.serve(project.bin("next"), args, newBoard());
  expect(await get("/ask")).toBe("first answer to the route");
  expect(await get("/")).toContain("first answer to the route, first answer to the page");
  expect(await get("/ask")).toBe("first answer to the route");

  const source = readFileSync(project.path("lib/flock.js"), "utf8");
  onTestFinished(() => project.write("lib/flock.js", source));
  project.write("lib/flock.js", source.replace("first answer", "second answer"));
  await expect
    .poll(() => get("/ask"), { timeout: 300_000, interval: 500 })
    .toBe("second answer to the route");
  expect(await get("/")).toMatch(/first answer to the page.*second answer to the page/);
});

/** Serves the standalone output from a folder of its own, where the project's packages are out of reach. */
async function serveStandalone(config) {
  const withOutput = `{ output: "standalone", ${config} }`;
  project.write("next.config.mjs", `export default ${withOutput};`);
  await project.run(project.bin("next"), ["build"], newBoard());
  const deployed = newFolder();
  cpSync(project.path(".next/standalone"), deployed, { recursive: true, verbatimSymlinks: true });
  return project.serve(process.execPath, () => [join(deployed, "server.js")], newBoard());
}

test("the standalone output runs with the setting that the docs give", async () => {
  const [setting] = /outputFileTracingIncludes: \{.*?\}\s*\/\*\*"\],?\s*\}/s.exec(
    readFileSync("docs/stacks.md", "utf8"),
  );
  const get = await serveStandalone(setting);
  expect(await get("/ask")).toBe("first answer to the route");
  expect(await get("/")).toContain("first answer to the route, first answer to the page");
});

test.skipIf(process.getBuiltinModule("node:sqlite"))(
  "without that setting, the error on Node 20 names it",
  async () => {
    const get = await serveStandalone("");
    expect(await get("/ask")).toContain("outputFileTracingIncludes");
  },
);

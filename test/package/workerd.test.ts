import { build } from "esbuild";
import { expect, test } from "vitest";
import { newProject, tarball } from "./project.js";

test("workerd constructs a flock at module scope, and runs one for each request", async () => {
  const project = newProject("workerd");
  await project.install("workerd@1", "zod@4", tarball);
  await build({
    entryPoints: [project.path("worker.js")],
    outfile: project.path("bundle.js"),
    bundle: true,
    format: "esm",
    // As Wrangler bundles.
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*"],
    logLevel: "silent",
  });
  const get = await project.serve(project.bin("workerd"), (port) => [
    "serve",
    "config.capnp",
    `--socket-addr=http=127.0.0.1:${port}`,
  ]);
  expect(await get("/agents")).toBe("shouter");
  for (let round = 0; round < 3; round++)
    expect(await Promise.all(["/a", "/b", "/c"].map(get))).toEqual(["/A", "/B", "/C"]);
});

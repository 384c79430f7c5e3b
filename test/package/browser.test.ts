import { runInNewContext } from "node:vm";
import { build } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { newProject, tarball } from "./project.js";

const project = newProject();
beforeAll(() => project.install("zod@4", tarball));

const bundle = (contents, options = {}) =>
  build({
    stdin: { contents, resolveDir: project.folder },
    bundle: true,
    platform: "browser",
    write: false,
    metafile: true,
    logLevel: "silent",
    ...options,
  });

test("a browser bundle shares types, and runs with none of Node's globals", async () => {
  const { outputFiles } = await bundle(`
    import { choice, flockType, FlockError, media, WorkflowError } from "flock-agents";
    import { z } from "zod";
    const Ticket = flockType("Ticket", z.object({ text: z.string(), photo: media.image().optional() }));
    const Team = choice("Team", { billing: "Money", shipping: "Parcels" });
    report(Ticket.name, Team.name, WorkflowError.name);
    report(Ticket.schema.safeParse({ text: "Hi" }).success, Ticket.schema.safeParse({}).success);
    try { flockType("Bad", 1); } catch (error) { report(error instanceof FlockError, error.code); }`);
  const reported = [];
  runInNewContext(outputFiles[0].text, { report: (...values) => reported.push(...values) });
  expect(reported).toEqual([
    "Ticket",
    "Team",
    "WorkflowError",
    true,
    false,
    true,
    "invalid_argument",
  ]);
});

test("a browser bundle that imports Flock fails at build time", async () => {
  await expect(bundle('export { Flock } from "flock-agents";')).rejects.toThrow(
    /No matching export in .*browser\.js" for import "Flock"/,
  );
});

test("a server bundle that both imports and requires the package holds one copy", async () => {
  const source = 'export * from "flock-agents"; export const again = require("flock-agents");';
  const { metafile } = await bundle(source, { platform: "node" });
  expect(
    Object.keys(metafile.inputs).filter((file) => /flock-agents.*index\.js$/.test(file)),
  ).toEqual([expect.stringMatching(/flock-agents\/dist\/index\.js$/)]);
});

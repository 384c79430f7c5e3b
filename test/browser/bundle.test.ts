import { execFileSync } from "node:child_process";
import { join, resolve } from "node:path";
import { buildSync } from "esbuild";
import { build } from "tsup";
import { expect, test } from "vitest";
import config from "../../tsup.config.js";
import { scratch } from "../inspect/boards.js";
import { open } from "./page.js";

const APP = `
  import { z } from "zod";
  import { Flock, flockType } from "./index.js";
  import { htmlReport } from "./inspect.js";
  const Job = flockType("Job", z.object({}));
  const flock = new Flock();
  flock.agent("worker").consumes(Job).handle(() => {});
  flock.run(Job, {}).then(() => htmlReport(flock)).then(console.log);`;

test("the built package's report works in an application's minified bundle", async () => {
  const folder = scratch();
  const { index, inspect } = config.entry;
  const entry = { index, inspect };
  await build({
    ...config,
    entry,
    outDir: folder,
    dts: false,
    config: false,
    silent: true,
    outExtension: () => ({ js: ".js" }),
  });
  const outfile = join(scratch(), "app.cjs");
  buildSync({
    stdin: { contents: APP, resolveDir: folder },
    nodePaths: [resolve("node_modules")],
    outfile,
    platform: "node",
    bundle: true,
    minify: true,
    keepNames: true,
    logLevel: "error",
  });
  const { totals, card } = await open(execFileSync(process.execPath, [outfile]));
  expect(await totals()).toMatchObject({ Artifacts: "1", Runs: "1" });
  expect(await card("Graph").textContent()).toContain("worker");
});

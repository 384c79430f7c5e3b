import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { expect, it, onTestFinished } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { KEY } from "./setup.js";

const APP = `
  import { Flock, flockType } from "flock-agents";
  import { z } from "zod";
  const Count = flockType("Count", z.object({ n: z.number() }));
  for (const model of ["openai/m", "anthropic/m"]) {
    const flock = new Flock(model);
    console.log(await flock.invoke(flock.agent("a").consumes(Count).publishes(Count), { n: 0 }));
  }`;

it("calls models from a bundle, and imports the loop and the SDKs only on demand", async () => {
  const folder = mkdtempSync(join(tmpdir(), "flock-bundle-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, "app.mjs");
  const { metafile } = await build({
    stdin: { contents: APP, resolveDir: process.cwd() },
    tsconfig: "tsconfig.json",
    bundle: true,
    platform: "node",
    format: "esm",
    metafile: true,
    outfile,
  });

  const eager = new Set(["<stdin>"]);
  for (const file of eager) {
    for (const { path, kind } of metafile.inputs[file]?.imports ?? []) {
      if (kind !== "dynamic-import") eager.add(path);
    }
  }
  expect(eager).toContain("src/engine/models.ts");
  const heavy =
    /node_modules\/(openai|@anthropic|@modelcontext|eventsource|ai\/|@ai-sdk)|src\/ai-sdk|engine\/(model|wire|schema)\//;
  expect([...eager].filter((file) => heavy.test(file))).toEqual([]);

  const { url } = await fakeProvider([{ answer: { n: 1 } }]);
  const env = {
    OPENAI_BASE_URL: url,
    OPENAI_API_KEY: KEY,
    ANTHROPIC_BASE_URL: url,
    ANTHROPIC_API_KEY: KEY,
  };
  const { stdout } = await promisify(execFile)(process.execPath, [outfile], { env, cwd: folder });
  expect(stdout).toBe("{ n: 1 }\n{ n: 1 }\n");
});

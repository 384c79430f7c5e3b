import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";

let folder = "";

// One bundle, placed where its imports resolve, spares each script the compiling of src.
beforeAll(async () => {
  const cache = resolve("node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  folder = mkdtempSync(join(cache, "flock-process-"));
  await build({
    entryPoints: ["src/index.ts"],
    outdir: folder,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    splitting: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "node20",
  });
}, 60_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Runs a script in a process of its own. It rejects unless that exits by itself, with code 0. */
function script(body) {
  const source = `
    import { Flock, flockType } from ${JSON.stringify(pathToFileURL(join(folder, "index.mjs")))};
    import { z } from "zod";
    const [A, B] = ["A", "B"].map((name) => flockType(name, z.number()));
    ${body}`;
  const options = { cwd: folder, env: {}, timeout: 25_000 };
  return promisify(execFile)(process.execPath, ["--input-type=module", "--eval", source], options);
}

test("importing and making a flock prints nothing, writes nothing and sets no timer", async () => {
  const before = readdirSync(folder);
  const output = await script(`
    new Flock().agent("idle").consumes(A).publishes(B);
    if (process.getActiveResourcesInfo().includes("Timeout")) throw new Error("A timer is set.");`);
  expect(output).toEqual({ stdout: "", stderr: "" });
  expect(readdirSync(folder)).toEqual(before);
});

test("a finished script exits without close(), whatever still waits for partners", async () => {
  const output = await script(`
    const flock = new Flock();
    flock.agent("gate").consumes(A, B).handle(() => {});
    flock.agent("join").consumes(A, B, { join: { within: "1h" } }).handle(() => {});
    flock.agent("sized").consumes(A, { batch: { size: 9 } }).handle(() => {});
    flock.agent("full").consumes(A, { batch: { size: 1, timeout: "1h" } }).timeout("1h").handle(() => {});
    flock.listen();
    await flock.run(A, 1, { timeout: "1h" });
    console.log((await flock.runUntilIdle({ timeout: "1h" })).waiting.length);`);
  expect(output).toEqual({ stdout: "3\n", stderr: "" });
});

test("a partial batch keeps the process alive until its timeout has run it", async () => {
  const output = await script(`
    const flock = new Flock();
    flock.agent("batch").consumes(A, { batch: { size: 9, timeout: 200 } }).handle((all) => console.log(all.join()));
    await flock.publishMany(A, [1, 2]);`);
  expect(output).toEqual({ stdout: "1,2\n", stderr: "" });
});

test("no throwing handler, rule, listener or logger causes an unhandled rejection", async () => {
  const output = await script(`
    const throwing = () => { throw "no Error"; };
    const rejecting = async () => throwing();
    const flock = new Flock({ logger: { debug: throwing, info: throwing, warn: rejecting, error: rejecting } });
    for (const bad of [throwing, rejecting]) {
      flock.agent(bad.name + " handler").consumes(A).handle(bad);
      flock.agent(bad.name + " where").consumes(A, { where: bad }).handle(() => {});
      flock.agent(bad.name + " by").consumes(A, B, { join: { by: bad } }).handle(() => {});
      for (const rule of ["where", "validate", "tags", "visibility"])
        flock.agent(bad.name + " output " + rule).consumes(A).publishes(B, { [rule]: bad }).handle(() => 1);
      flock.subscribe(A, bad);
      for (const event of ["artifact:published", "run:started", "run:failed", "log", "idle"]) flock.on(event, bad);
    }
    await flock.publish(A, 1);
    console.log((await flock.runUntilIdle({ throwOnError: false })).failures.length);`);
  expect(output).toEqual({ stdout: "14\n", stderr: "" });
});

test("a missing key gives one message that names the variable", async () => {
  const { stdout, stderr } = await script(`
    const flock = new Flock();
    flock.agent("model").consumes(A).publishes(B);
    await flock.publishMany(A, [1, 2, 3]);
    await flock.runUntilIdle().catch(({ message }) => console.log(message));`);
  expect(stdout.split("\n").filter((line) => line.includes("OPENAI_API_KEY"))).toHaveLength(1);
  expect(stderr).toBe("");
});

test("runUntil() that nothing can satisfy rejects with the cause, as often as it is called", async () => {
  const { stdout, stderr } = await script(`
    const flock = new Flock({ logger: { debug() {}, info() {}, warn() {}, error() {} } });
    flock.agent("chat").consumes(A).publishes(B).handle(() => { throw new Error("status 429"); });
    flock.agent("gate").consumes(A, B).handle(() => {});
    const stall = (predicate) => flock.runUntil(predicate).catch((error) => error);
    await flock.publish(A, 1);
    const errors = await Promise.all(Array.from({ length: 20 }, () => stall(() => flock.store.count({ type: B }))));
    console.log(errors.every(({ code }) => code === "deadlock"), errors[0].cause.message);
    console.log(errors[0].message);
    flock.pause();
    console.log((await stall(() => new Promise(() => {}))).message.split("\\n").at(-1));
    console.log(process.listenerCount("beforeExit"));`);
  expect(stdout.split("\n").map((line) => line.trim())).toEqual([
    "true status 429",
    expect.stringContaining("runUntil() does not hold"),
    '"chat" failed: status 429',
    '"gate" waits (gate) for B.',
    "The flock is paused.",
    "0",
    "",
  ]);
  expect(stderr).toBe("");
});

test("that error names an agent whose handler can never return", async () => {
  const { stdout } = await script(`
    const flock = new Flock();
    flock.agent("stuck").consumes(A).handle(() => new Promise(() => {}));
    await flock.publish(A, 1);
    await flock.runUntil(() => false).catch(({ message }) => console.log(message));`);
  expect(stdout).toContain('"stuck" awaits a promise that nothing will settle.');
});

test("a script that does not catch that error prints it, and exits with status 1", async () => {
  await expect(script("await new Flock().runUntil(() => false);")).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringContaining("runUntil() does not hold"),
  });
});

test("runUntil() waits for what the host may still do, also outside the board or before the exit", async () => {
  const output = await script(`
    const flock = new Flock();
    setTimeout(() => flock.publish(A, 1), 50);
    await flock.runUntil(() => flock.store.count({ type: A }));
    let ready = false;
    setTimeout(() => { ready = true; }, 20);
    await flock.runUntil(() => ready);
    process.once("beforeExit", () => setTimeout(() => flock.publish(B, 1), 20));
    await flock.runUntil(() => flock.store.count({ type: B }));
    console.log("done");`);
  expect(output).toEqual({ stdout: "done\n", stderr: "" });
});

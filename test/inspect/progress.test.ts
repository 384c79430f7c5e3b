import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { progress } from "flock-agents/inspect";
import { expect, onTestFinished, test, vi } from "vitest";
import { Code, openFlock, reviewAll, reviewFlock } from "./boards.js";

function capture(traits = {}) {
  const writes = [];
  return { writes, stream: { ...traits, write: (text) => writes.push(text) } };
}

/** A flock whose one run lasts until `finish` is called. */
async function busyFlock(options) {
  const flock = openFlock({ concurrency: 1 });
  let finish = () => {};
  const finished = new Promise<void>((resolve) => {
    finish = resolve;
  });
  flock
    .agent("slow")
    .consumes(Code)
    .handle(() => finished);
  const stop = progress(flock, options);
  await flock.publishMany(Code, [{ path: "a" }, { path: "b" }]);
  return { flock, finish, stop };
}

test("ends with the totals, once", async () => {
  const flock = reviewFlock();
  const { writes, stream } = capture();
  const stop = progress(flock, { stream, interval: "1h" });
  await reviewAll(flock, ["a.ts", "bad.ts"]);
  stop();
  await reviewAll(flock, ["b.ts"]);
  stop();
  expect(writes).toEqual(["4 done, 0 running, 0 queued, 1 failed, 2,500 tokens, $0.0080\n"]);
});

test("says so when a model has no price", async () => {
  const flock = reviewFlock({ prices: {} });
  const { writes, stream } = capture();
  await reviewAll(flock, ["a.ts"]).finally(progress(flock, { stream }));
  expect(writes.at(-1)).toMatch(/1,250 tokens, cost unknown\n$/);
});

test("off a terminal it prints a plain line for each change", async () => {
  const { writes, stream } = capture();
  const { flock, finish, stop } = await busyFlock({ stream, interval: 5 });
  await vi.waitFor(
    () => expect(writes).toContain("0 done, 1 running, 1 queued, 0 failed\n"),
    20_000,
  );
  finish();
  await flock.runUntilIdle().finally(stop);
  expect(writes.at(-1)).toBe("2 done, 0 running, 0 queued, 0 failed\n");
  expect(new Set(writes).size).toBe(writes.length);
  expect(writes.join("")).toMatch(/^[\w ,\n]+$/);
});

test("on a terminal it redraws one line that fits, and clears it when the flock rests", async () => {
  vi.stubEnv("TERM", "xterm");
  onTestFinished(() => void vi.unstubAllEnvs());
  const { writes, stream } = capture({ isTTY: true, columns: 24 });
  const { flock, finish, stop } = await busyFlock({ stream, interval: "1h" });
  await vi.waitFor(() => expect(writes.length).toBeGreaterThan(1), 20_000);
  expect(writes[1]).toBe("\r\x1b[2K⠙ 0 done, 1 running, 1…");
  finish();
  await flock.runUntilIdle();
  expect(writes.at(-1)).toBe("\r\x1b[2K");
  stop();
  expect(writes.at(-1)).toBe("2 done, 0 running, 0 queued, 0 failed\n");
});

test("ends by itself when the flock closes", async () => {
  const flock = reviewFlock();
  const { writes, stream } = capture();
  const listeners = process.listenerCount("exit");
  progress(flock, { stream, interval: "1h" });
  await flock.close();
  await vi.waitFor(() => expect(writes).toHaveLength(1), 20_000);
  expect(process.listenerCount("exit")).toBe(listeners);
});

test("keeps no process alive, and prints the totals at its exit", async () => {
  const script = `
    import { Flock, flockType } from "./src/index.ts";
    import { progress } from "./src/inspect/index.ts";
    import { z } from "zod";
    const flock = new Flock();
    const Job = flockType("Job", z.object({}));
    flock.agent("worker").consumes(Job).handle(() => {});
    progress(flock, { interval: "1h" });
    await flock.run(Job, {});`;
  const args = ["--import", "tsx", "--input-type=module", "--eval", script];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args);
  expect(stdout).toBe("");
  expect(stderr).toMatch(/1 done, 0 running, 0 queued, 0 failed\n$/);
});

test("refuses bad options", () => {
  expect(() => progress(openFlock(), { every: 5 })).toThrow(/no option "every"/);
  expect(() => progress(openFlock(), { stream: "out.log" })).toThrow(/stream.write/);
});

import { expect, onTestFinished, test } from "vitest";
import { type Evidence, violationsOf } from "./chaos/checker.js";
import { runChaos } from "./chaos/scenario.js";
import { Code, declareDiamond, Review } from "./postgres-diamond.js";
import { usePostgres } from "./postgres-flocks.js";
import { startWorker, type WorkerOptions } from "./postgres-workers.js";

const world = usePostgres();
// `npm run test:chaos` sets these for a long run.
const { CHAOS_SEED: seed = "1", CHAOS_FAULTS: faults = "7" } = process.env;

async function hire(options: Omit<WorkerOptions, "postgres">) {
  const { connectionString } = world.server;
  const worker = await startWorker({
    ...options,
    postgres: { connectionString, schema: world.schema, takeOverAfter: "1s" },
  });
  onTestFinished(async () => void (await worker.kill()));
  return worker;
}

const first = ({ artifacts }: Evidence, name: string) =>
  artifacts.findIndex(({ type }) => type === name);
const last = ({ artifacts }: Evidence, name: string) =>
  artifacts.findLastIndex(({ type }) => type === name);

/** Each damages the evidence of a sound run, as a fault in the library would. */
const PLANTED: [RegExp, (evidence: Evidence) => unknown][] = [
  [/Order \d+ is lost/, (it) => it.orders++],
  [/Shipped \d+ is lost/, (it) => it.artifacts.splice(first(it, "Shipped"), 1)],
  [
    /Audited \d+ is lost/,
    (it) => (it.artifacts = it.artifacts.filter((a) => a.type !== "Audited")),
  ],
  [/Tick \d+ is doubled/, (it) => it.artifacts.push(it.artifacts[first(it, "Tick")])],
  [/Receipt \d+ is doubled/, (it) => it.artifacts.push(it.artifacts[first(it, "Receipt")])],
  [/Retried 1 is unexpected/, (it) => (it.artifacts[first(it, "Retried")].payload.n = 1)],
  [/Quote \d+ is wrongly paired/, (it) => it.artifacts[last(it, "Quote")].payload.other++],
  [/Total \d+ gathered/, (it) => it.artifacts[first(it, "Total")].payload.other--],
  [/out of order/, (it) => it.artifacts.push(...it.artifacts.splice(first(it, "Counted"), 1))],
  [/the memory counted/, (it) => it.count++],
  [/dead letters are .*file/, (it) => it.deadLetters.push("file")],
  [/Mourned differ/, (it) => it.artifacts.splice(first(it, "Mourned"), 1)],
  [/did not hear/, (it) => it.heard.splice(5, 1)],
  [/left over/, (it) => it.leftOver++],
  [/crashed/, (it) => it.crashes.push("Unhandled 'error' event")],
];

test(`nothing is lost or doubled through ${faults} random faults (CHAOS_SEED=${seed})`, {
  timeout: 240_000 + 20_000 * Number(faults),
}, async () => {
  const evidence = await runChaos(world, seed, Number(faults));
  expect(violationsOf(evidence)).toEqual([]);
  for (const [complaint, plant] of PLANTED) {
    const damaged = structuredClone(evidence);
    plant(damaged);
    expect(violationsOf(damaged).join("\n")).toMatch(complaint);
  }
});

test("a suspended worker's runs are taken over, and it commits nothing when it wakes", {
  timeout: 120_000,
}, async () => {
  const sleeper = await hire({ concurrency: 2, stepMs: 1000, verbose: true });
  const working = sleeper.says("working");
  const flock = world.flock((each) => declareDiamond(each, () => {}), {
    postgres: { takeOverAfter: "1s" },
  });
  flock.pause();
  const result = flock.run(Code, { n: 1 });
  await working;
  sleeper.child.kill("SIGSTOP");
  flock.resume();
  expect((await result).get(Review)).toEqual([{ bugs: 1, risks: 1 }]);

  sleeper.child.kill("SIGCONT");
  expect(await sleeper.close()).toBe(0);
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 3, published: 4 });
  expect(await flock.store.count()).toBe(4);
});

import { flockType } from "flock-agents";
import { metricsText } from "flock-agents/inspect";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import {
  Bugs,
  Code,
  NASTY,
  openFlock,
  paidEngine,
  Review,
  Risks,
  reviewAll,
  reviewFlock,
  scratch,
} from "./boards.js";

const LABEL = String.raw`[a-z_]+="(?:[^"\\\n]|\\[\\"n])*"`;
const SAMPLE = new RegExp(String.raw`^(flock_\w+(?:\{${LABEL}(?:,${LABEL})*\})?) ([\d.e-]+)$`);

/** The samples by series. A line that breaks the format fails the test. */
async function scrape(flock) {
  const lines = (await metricsText(flock)).split("\n");
  expect(lines.pop()).toBe("");
  const samples = lines
    .filter((line) => !/^# (HELP|TYPE) flock_\w+ \S/.test(line))
    .map((line) => SAMPLE.exec(line) ?? expect.unreachable(line));
  return Object.fromEntries(samples.map(([, series, value]) => [series, Number(value)]));
}

const paths = (count) => Array.from({ length: count }, (_, index) => `${index}.ts`);

test.each(["before", "after"])("counts the work when first called %s it", async (when) => {
  const flock = reviewFlock();
  flock
    .agent("pair")
    .consumes(Code, Review, { pair: "arrival" })
    .handle(() => undefined);
  if (when === "before") await scrape(flock);
  for (const path of ["a.ts", "bad.ts", "b.ts"]) await reviewAll(flock, [path]);
  expect(await scrape(flock)).toMatchObject({
    'flock_artifacts_published_total{type="Code"}': 3,
    'flock_artifacts_published_total{type="WorkflowError"}': 1,
    'flock_artifacts_dropped_total{agent="pair",reason="superseded"}': 1,
    'flock_runs_total{agent="risks",status="completed"}': 2,
    'flock_runs_total{agent="risks",status="failed"}': 1,
    'flock_runs_total{agent="bugs",status="failed"}': 0,
    'flock_run_duration_seconds_bucket{agent="risks",le="300"}': 3,
    'flock_run_duration_seconds_bucket{agent="risks",le="+Inf"}': 3,
    'flock_run_duration_seconds_count{agent="risks"}': 3,
    'flock_model_calls_total{agent="risks"}': 3,
    'flock_tokens_total{agent="risks",direction="input"}': 3000,
    'flock_tokens_total{agent="risks",direction="output"}': 750,
    'flock_cost_usd_total{agent="risks"}': expect.closeTo(0.012, 6),
    'flock_waiting{agent="reviewer",kind="gate"}': 1,
    'flock_dead_letters{agent="risks"}': 1,
    flock_runs_running: 0,
  });
});

test.each(["memory", "sqlite"])(
  "first called amid the work, it counts each run once on %s",
  async (kind) => {
    const flock = reviewFlock(kind === "sqlite" ? { store: sqliteStore(`${scratch()}/b.db`) } : {});
    let seen = 0;
    flock.on("run:completed", () => ++seen === 1500 && scrape(flock));
    await flock.publishMany(
      Code,
      paths(800).map((path) => ({ path })),
    );
    await flock.runUntilIdle();
    expect(await scrape(flock)).toMatchObject({
      'flock_artifacts_published_total{type="Bugs"}': 800,
      'flock_artifacts_published_total{type="Review"}': 800,
      'flock_runs_total{agent="bugs",status="completed"}': 800,
      'flock_runs_total{agent="risks",status="completed"}': 800,
      'flock_runs_total{agent="reviewer",status="completed"}': 800,
    });
  },
);

test("retention takes nothing from a counter, and a scrape reads no history", async () => {
  const flock = reviewFlock({ retention: { maxArtifacts: 10 } });
  const before = await scrape(flock);
  await reviewAll(flock, paths(200));
  expect(await flock.store.count()).toBeLessThan(100);
  const reads = ["runs", "artifacts", "count", "drops"].map((name) =>
    vi.spyOn(flock.store.backend, name),
  );
  const after = await scrape(flock);
  expect(after['flock_runs_total{agent="reviewer",status="completed"}']).toBe(200);
  expect(Object.keys(after)).toEqual(Object.keys(before));
  expect(reads.flatMap((read) => read.mock.calls)).toEqual([[{ statuses: ["failed"] }]]);
});

test("an earlier process's work is in the gauges, not in the counters", async () => {
  const path = `${scratch()}/board.db`;
  vi.useFakeTimers({ toFake: ["Date"], now: performance.timeOrigin - 60_000 });
  onTestFinished(() => vi.useRealTimers());
  const earlier = reviewFlock({ store: sqliteStore(path) });
  await reviewAll(earlier, ["a.ts", "bad.ts"]);
  await earlier.close();
  vi.useRealTimers();
  expect(await scrape(reviewFlock({ store: sqliteStore(path) }))).toMatchObject({
    'flock_artifacts_published_total{type="Code"}': 0,
    'flock_runs_total{agent="bugs",status="completed"}': 0,
    'flock_dead_letters{agent="risks"}': 1,
    'flock_waiting{agent="reviewer",kind="gate"}': 1,
  });
});

test("counts each call once across retries, and a model without a price apart", async () => {
  const flock = openFlock();
  let calls = 0;
  const third = () => (++calls < 3 ? Promise.reject(new Error("no")) : { found: [] });
  flock
    .agent("flaky")
    .consumes(Code)
    .publishes(Bugs)
    .withEngine(paidEngine(third))
    .retry({ attempts: 2, backoff: 0 });
  flock
    .agent("free")
    .consumes(Code)
    .publishes(Risks)
    .withEngine(paidEngine(() => ({ found: [] }), "test/other"));
  const { failures } = await reviewAll(flock, ["a.ts"]);
  await scrape(flock);
  await flock.retry(failures[0].runId);
  await flock.runUntilIdle();
  expect(await scrape(flock)).toMatchObject({
    'flock_runs_total{agent="flaky",status="failed"}': 1,
    'flock_runs_total{agent="flaky",status="completed"}': 1,
    'flock_run_retries_total{agent="flaky"}': 1,
    'flock_model_calls_total{agent="flaky"}': 3,
    'flock_dead_letters{agent="flaky"}': 0,
    'flock_unpriced_runs_total{agent="free"}': 1,
  });
});

test("shows the queue of a paused flock", async () => {
  const flock = reviewFlock();
  flock.pause();
  await flock.publish(Code, { path: "a.ts" });
  expect(await scrape(flock)).toMatchObject({ flock_paused: 1, flock_runs_queued: 2 });
});

test("names stay text in labels", async () => {
  const flock = openFlock();
  const Odd = flockType(NASTY, z.object({}));
  flock
    .agent(NASTY)
    .consumes(Odd)
    .handle(() => undefined);
  await flock.run(Odd, {});
  const quoted = JSON.stringify(NASTY);
  expect(await scrape(flock)).toMatchObject({
    [`flock_artifacts_published_total{type=${quoted}}`]: 1,
    [`flock_runs_total{agent=${quoted},status="completed"}`]: 1,
  });
});

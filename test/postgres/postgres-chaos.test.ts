import { expect, onTestFinished, test, vi } from "vitest";
import { Bugs, Code, declareDiamond, Review, Risks } from "./postgres-diamond.js";
import { range, sorted, usePostgres } from "./postgres-flocks.js";
import { startWorker, type Worker, type WorkerOptions } from "./postgres-workers.js";

const world = usePostgres();
const DIAMONDS = 2000;
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 120_000, interval: 40 });

async function hire(options: Omit<WorkerOptions, "postgres">) {
  const { connectionString } = world.server;
  const worker = await startWorker({
    ...options,
    postgres: { connectionString, schema: world.schema, takeOverAfter: "1s" },
  });
  onTestFinished(async () => void (await worker.kill()));
  return worker;
}

const pidsOf = async (table: string, condition = "true") =>
  (
    await world.server.sql(
      `SELECT pid FROM ${world.schema}.${table} JOIN ${world.schema}.members ON id = member WHERE ${condition}`,
    )
  ).map(({ pid }) => pid);

test("2,000 diamonds come out once each and rightly paired, through kills, a suspension and a restart", {
  timeout: 300_000,
}, async () => {
  const options = { concurrency: 32, stepMs: 60 };
  const workers = await Promise.all(range(3).map(() => hire(options)));
  const front = await world.started((flock) => declareDiamond(flock, () => {}), {
    postgres: { publishOnly: true },
  });
  const heard: number[] = [];
  front.subscribe(Review, ({ bugs }) => heard.push(bugs));

  // Each blow comes with a fresh share of the work under way.
  let published = 0;
  const underLoad = async (count: number) => {
    await front.publishMany(Code, range(published + count).slice(published));
    published += count;
    await until(() => expect(heard.length).toBeGreaterThan(published - count));
  };
  const find = (role: "matcher" | "other") =>
    until(async () => {
      const [matcher] = await pidsOf("leaders", "agent = 'reviewer'");
      const worker = workers.find(
        ({ child }) => matcher && (child.pid === matcher) === (role === "matcher"),
      );
      expect(worker).toBeDefined();
      return worker;
    }) as Promise<Worker>;
  const replace = async (worker: Worker) => {
    await worker.kill();
    workers[workers.indexOf(worker)] = await hire(options);
  };

  await underLoad(400);
  await replace(await find("other"));
  await underLoad(400);
  await replace(await find("matcher"));

  await underLoad(400);
  const { child: sleeper } = await find("matcher");
  sleeper.kill("SIGSTOP");
  await until(async () =>
    expect([...(await pidsOf("leaders")), ...(await pidsOf("holds"))]).not.toContain(sleeper.pid),
  );
  await underLoad(400);
  sleeper.kill("SIGCONT");

  const lastShare = underLoad(400);
  await world.server.restart();
  await lastShare;

  expect(await front.runUntilIdle()).toMatchObject({
    runs: 3 * DIAMONDS,
    published: 4 * DIAMONDS,
    waiting: [],
    dropped: [],
  });
  for (const type of [Code, Bugs, Risks])
    expect(sorted(await front.store.getByType(type))).toEqual(range(DIAMONDS));
  const reviews = (await front.store.getByType(Review)).toSorted((a, b) => a.bugs - b.bugs);
  expect(reviews).toEqual(range(DIAMONDS).map(({ n }) => ({ bugs: n, risks: n })));
  expect(sorted(heard.map((n) => ({ n })))).toEqual(range(DIAMONDS));
  expect(await Promise.all(workers.map((worker) => worker.close()))).toEqual([0, 0, 0]);
  const { schema } = world;
  expect(
    await world.server.sql(`SELECT FROM ${schema}_jobs.job UNION ALL SELECT FROM ${schema}.holds`),
  ).toEqual([]);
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

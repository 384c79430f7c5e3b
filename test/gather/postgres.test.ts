import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { all, type Flock, optional } from "flock-agents";
import { expect, test } from "vitest";
import { items, range } from "../core/fixtures.js";
import { usePostgres } from "../postgres/postgres-flocks.js";
import { startNode } from "../store/child.js";
import { checkBoard } from "./check.js";
import { testLateGather } from "./late-gather.js";
import { scenarioOf } from "./scenario.js";
import { declareResearch, declareWriter, Essay, Finding, Note, Topic } from "./setup.js";

const world = usePostgres();
const publishOnly = { postgres: { publishOnly: true } };

test("random graphs match the model with three workers, whose leader is killed", {
  timeout: 240_000,
}, async () => {
  const seeds = [200, 201, 202];
  const program = fileURLToPath(new URL("programs/postgres-worker.ts", import.meta.url));
  const options = {
    connectionString: world.server.connectionString,
    schema: world.schema,
    takeOverAfter: "3s",
  };
  const startWorker = async () => {
    const worker = startNode(
      "--import",
      "tsx",
      program,
      JSON.stringify(options),
      JSON.stringify(seeds),
    );
    await worker.printed(1);
    return worker;
  };
  const leader = await startWorker();
  await Promise.all([startWorker(), startWorker()]);
  const scenario = scenarioOf(seeds);
  const host = world.flock(scenario.declare, publishOnly);
  let seen = 0;
  host.on("artifact:published", () => void (++seen === 60 && leader.child.kill("SIGKILL")));

  await scenario.drive(host);

  expect((await leader.ended).signal).toBe("SIGKILL");
  expect(await checkBoard(host, scenario)).toBeGreaterThan(15);
});

test("run() in another process waits for a gather that a silent run sets off", async () => {
  const declare = (flock: Flock) => {
    flock
      .agent("silent")
      .consumes(Topic)
      .publishes(Note)
      .handle(() => sleep(60, undefined));
    flock
      .agent("editor")
      .consumes(Topic, optional(Note))
      .publishes(Essay)
      .handle(([topic]) => topic);
  };
  await world.pair(declare);
  const host = world.flock(declare, publishOnly);

  for (const topic of items(3)) expect((await host.run(Topic, topic)).get(Essay)).toEqual([topic]);
});

test("the work of agents that the leader does not know counts as open, and keeps its order", async () => {
  const written = declareWriter(await world.started());
  await world.started((flock) =>
    declareResearch(flock, (question) => sleep(100 - 20 * question.n, question)),
  );
  const host = world.flock(undefined, publishOnly);
  await host.start();

  await host.publish(Topic, { n: 5 });
  await host.runUntilIdle();

  expect(written).toEqual([[5, range(5)]]);
});

test("forks are stored only from the moment that some process has declared a wrapper", async () => {
  const withForks = async () => {
    const sql = `SELECT FROM ${world.schema}.artifacts WHERE envelope LIKE '%"forks"%'`;
    const logged = `SELECT FROM ${world.schema}.log WHERE artifacts || body LIKE '%forks%'`;
    return [(await world.server.sql(sql)).length, (await world.server.sql(logged)).length > 0];
  };
  const worker = await world.started((flock) => declareResearch(flock));
  await worker.run(Topic, { n: 3 });
  expect(await withForks()).toEqual([0, false]);

  await (await world.started(declareWriter)).close();
  await worker.run(Topic, { n: 3 });
  expect(await withForks()).toEqual([3, true]);

  await worker.removeAgent("writer");
  await worker.run(Topic, { n: 3 });
  expect(await withForks()).toEqual([3, true]);
});

testLateGather(() => () => world.flock());

test("another process says what a group waits for, and waits for its timeout", async () => {
  const declare = (flock: Flock) => {
    flock.agent("person").consumes(Topic).publishes(Finding).askHuman();
    flock
      .agent("patient")
      .consumes(Topic, all(Finding))
      .handle(() => {});
    flock
      .agent("hasty")
      .consumes(Topic, all(Finding, { timeout: 500 }))
      .publishes(Essay)
      .handle(([topic]) => topic);
  };
  const [, other] = await world.pair(declare);

  const result = await other.run(Topic, { n: 1 });

  expect(result.get(Essay)).toEqual([{ n: 1 }]);
  expect(result.waiting).toMatchObject([
    { agent: "patient", lacks: ["Finding"], heldBy: [{ agent: "person", kind: "human" }] },
    { agent: "person" },
  ]);
});

test("maxConcurrency for each key holds across processes, and keeps each key's order through retries", async () => {
  const running = new Set<number>();
  const done: number[] = [];
  let overlaps = 0;
  let most = 0;
  const [flock] = await world.pair((each) =>
    each
      .agent("keyed")
      .consumes(Topic)
      .maxConcurrency(1, { by: ({ n }) => n % 3 })
      .retry({ attempts: 2, backoff: 40 })
      .handle(async ({ n }, ctx) => {
        if (running.has(n % 3)) overlaps++;
        most = Math.max(most, running.add(n % 3).size);
        await sleep(15);
        running.delete(n % 3);
        if (n % 5 === 0 && ctx.attempt === 1) throw new Error("once");
        done.push(n);
      }),
  );

  await flock.publishMany(Topic, items(24));
  await flock.runUntilIdle();

  expect(overlaps).toBe(0);
  expect(most).toBeGreaterThan(1);
  for (const key of range(3))
    expect(done.filter((n) => n % 3 === key)).toEqual(range(8).map((at) => 3 * at + key));
});

test("a process that does not lead the gather waits for another call's run, and sees no latecomers", async () => {
  const declare = (flock: Flock) => {
    declareResearch(flock, (question) => sleep(800, question));
    flock
      .agent("writer")
      .consumes(Topic, all(Finding))
      .publishes(Essay)
      .handle(([topic]) => topic);
    flock
      .agent("picky")
      .consumes(Topic, all(Finding), { where: { Topic: () => false } })
      .handle(() => {});
  };
  await world.started(declare);
  const host = world.flock(declare, publishOnly);
  const topic = await host.publish(Topic, { n: 1 });

  const result = await host.run(Finding, { n: 7 }, { replyTo: topic });

  expect(result).toMatchObject({ status: "completed", dropped: [] });
  expect(result.get(Essay)).toEqual([{ n: 1 }]);
});

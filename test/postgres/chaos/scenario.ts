import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, vi } from "vitest";
import { Random } from "../../../src/testing/fake-engine/random.js";
import type { usePostgres } from "../postgres-flocks.js";
import { startWorker, type Worker } from "../postgres-workers.js";
import type { Evidence } from "./checker.js";
import { declareAudit, declareShop, Order, Payment, TICKS } from "./shop.js";

type Release = "old" | "new";

const ORDERS_PER_FAULT = 30;
const COUNT = { scope: "agent", owner: "one at a time", key: "memory:count" } as const;
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 120_000, interval: 50 });

/**
 * Puts the shop through `count` faults, each with fresh orders under way. The seed fixes the faults,
 * their victims and their lengths, but not how the processes interleave.
 */
export async function runChaos(
  world: ReturnType<typeof usePostgres>,
  seed: string,
  count: number,
): Promise<Evidence> {
  const { server, schema } = world;
  const random = new Random(seed);
  const crashes: string[] = [];
  const ended = new Set<Worker>();

  async function hire(release: Release) {
    const postgres = { connectionString: server.connectionString, schema, takeOverAfter: "1s" };
    const worker = await startWorker({ postgres, release, concurrency: 16, stepMs: 30 });
    worker.child.on("exit", (code) => {
      if (code || !ended.has(worker)) crashes.push(worker.errors().slice(-2000));
    });
    onTestFinished(async () => void (await worker.kill()));
    return worker;
  }
  const workers = await Promise.all([hire("old"), hire("old")]);
  const front = await world.started((flock) => declareShop(flock, "old", () => {}), {
    postgres: { publishOnly: true },
  });
  const heard: string[] = [];
  front.on("artifact:published", ({ id }) => void heard.push(id));
  const before = (await front.store.query()).map(({ id }) => id);

  let orders = 0;
  let firstAfterDeploy: number | undefined;
  async function replace(index: number, how: "kill" | "close", release: Release) {
    const worker = workers[index] as Worker;
    ended.add(worker);
    const [, next] = await Promise.all([worker[how](), hire(release)]);
    workers[index] = next;
  }
  const anyRelease = () => (firstAfterDeploy === undefined ? "old" : random.pick(["old", "new"]));
  const seconds = () => random.between(3, 15) / 10;
  const faults: Record<string, (victim: number) => Promise<unknown>> = {
    kill: (victim) => replace(victim, "kill", anyRelease()),
    async deploy(victim) {
      // A new subscription gets what is published while a process has it, so one process keeps it.
      if (firstAfterDeploy === undefined) {
        const postgres = { takeOverAfter: "1h" } as const;
        await world.started((flock) => declareAudit(flock, "new"), { postgres });
        firstAfterDeploy = orders;
      }
      await replace(victim, "close", "new");
    },
    async suspend(victim) {
      workers[victim]?.child.kill("SIGSTOP");
      await sleep(1000 + 1000 * seconds());
      workers[victim]?.child.kill("SIGCONT");
    },
    async cut() {
      for (let times = random.between(1, 4); times > 0; times--) {
        await server.sql(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
          WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`);
        await sleep(random.between(0, 100));
      }
    },
    restart: () => server.restart(),
    lock: () =>
      server
        .sql(`LOCK ${schema}.artifacts IN SHARE MODE; SELECT pg_sleep(${seconds()})`)
        .catch((error) => expect(error.code).toBe("40P01")),
    async readOnly() {
      const set = async (value: string) => {
        await server.sql(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
        await server.sql("SELECT pg_reload_conf()");
      };
      await set("on");
      await sleep(1000 * seconds());
      await set("off");
    },
  };

  // Like a deck of cards, so that even a short run has every kind.
  const deck: string[] = [];
  for (let dealt = 0; dealt < count; dealt++) {
    if (deck.length === 0) deck.push(...Object.keys(faults));
    const [name] = deck.splice(random.between(0, deck.length - 1), 1) as [string];
    const numbers = Array.from({ length: ORDERS_PER_FAULT }, () => ({ n: orders++ }));
    await Promise.all([
      front
        .publishMany(Order, numbers)
        .then(() => front.publishMany(Payment, numbers.toReversed())),
      sleep(random.between(20, 300)).then(() => faults[name]?.(random.between(0, 1))),
    ]);
  }

  // The deploy is completed, and the work is finished.
  await replace(0, "close", "new");
  await until(async () => {
    await front.runUntilIdle({ throwOnError: false, timeout: "100s" });
    for (const { id, inputs } of await front.requests())
      await front.respond(id, inputs[0]?.payload);
    expect(await front.store.count({ type: "Tick" })).toBeGreaterThanOrEqual(TICKS);
    expect(await front.waiting()).toEqual([]);
  });
  for (const worker of workers) ended.add(worker);
  await Promise.all(workers.map((worker) => worker.close()));
  await front.runUntilIdle({ throwOnError: false });

  const left =
    await server.sql(`SELECT FROM ${schema}.deliveries UNION ALL SELECT FROM ${schema}.holds
    UNION ALL SELECT FROM ${schema}.runs WHERE status = 'queued' UNION ALL SELECT FROM ${schema}_jobs.job`);
  const artifacts = await front.store.query();
  return {
    orders,
    firstAfterDeploy: firstAfterDeploy ?? orders,
    artifacts: artifacts.map(({ id, type, payload }) => ({ id, type, payload: Object(payload) })),
    // The timer may have fired before the listener was there.
    heard: [...before.filter((id) => !heard.includes(id)), ...heard],
    deadLetters: (await front.deadLetters()).map(({ agent }) => agent),
    count: await front.store.backend.state(COUNT),
    leftOver: left.length,
    crashes,
  };
}

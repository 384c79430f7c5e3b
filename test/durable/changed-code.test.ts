import { type Flock, flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, combine, durableBoards, Out, outputs } from "./lives.js";

const newBoard = durableBoards();
const echo = (flock: Flock, name = "echo") =>
  flock
    .agent(name)
    .consumes(A)
    .publishes(Out)
    .handle((a) => combine([a]));
const pair = (flock: Flock) => flock.agent("pair").consumes(A, B).publishes(Out).handle(combine);

/** A board with a queued run of "echo" and a half-filled gate of "pair". */
async function unfinished() {
  const board = newBoard();
  const flock = await board.restart();
  echo(flock);
  pair(flock);
  flock.pause();
  await flock.publish(A, { n: 1 });
  return board;
}

test("an added agent gets no backlog until a replay asks, and nobody else gets it again", async () => {
  const board = newBoard();
  let flock = await board.restart();
  echo(flock);
  for (const n of [1, 2, 3]) await flock.publish(A, { n }, { tags: n > 1 ? ["again"] : [] });
  await flock.runUntilIdle();

  flock = await board.restart();
  echo(flock);
  echo(flock, "new");
  expect((await flock.runUntilIdle()).runs).toBe(0);
  flock.pause();
  expect(await flock.replay({ tags: ["again"] }, { agents: ["new"] })).toBe(2);
  await expect(flock.replay({}, { agents: ["knew"] })).rejects.toThrow(/Did you mean "new"/);

  flock = await board.restart();
  echo(flock);
  echo(flock, "new");
  expect((await flock.runUntilIdle()).runs).toBe(2);
  expect(await flock.store.getByType(Out, { producedBy: "new" })).toEqual([
    { ns: [2] },
    { ns: [3] },
  ]);
});

test("reordering agents and their subscriptions is harmless", async () => {
  const board = await unfinished();
  const flock = await board.restart();
  flock
    .agent("pair")
    .consumes(Out, Out, Out)
    .consumes(A, B)
    .publishes(Out)
    .handle((inputs) => combine(inputs as { n: number }[]));
  echo(flock);
  await flock.runUntilIdle();
  await flock.publish(B, { n: 2 });
  await flock.runUntilIdle();
  expect([await outputs(flock), board.logged]).toEqual([[[1], [1, 2]], []]);
});

test("the work of a removed agent or a changed subscription is reported and kept", async () => {
  const board = await unfinished();
  let flock = await board.restart(0, { retention: { maxArtifacts: 1 } });
  flock
    .agent("pair")
    .consumes(A, B, B)
    .handle(() => {});
  for (const ns of [[], []]) await flock.publish(Out, { ns });
  const { runs, waiting } = await flock.runUntilIdle();
  expect([runs, waiting.map(({ agent, kind }) => `${agent} ${kind}`).sort()]).toEqual([
    0,
    ["echo stranded", "pair stranded"],
  ]);
  expect(board.logged.toSorted()).toEqual([
    expect.stringContaining('"echo"'),
    expect.stringContaining('"pair"'),
  ]);

  flock = await board.restart();
  echo(flock);
  pair(flock);
  await flock.runUntilIdle();
  await flock.publish(B, { n: 2 });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[], [1], [1, 2]]);
});

test("stranded work goes to an agent that is declared late, or is dropped for good on request", async () => {
  const board = await unfinished();
  let flock = await board.restart();
  await flock.start();
  echo(flock);
  await flock.removeAgent("pair");
  expect(await flock.runUntilIdle()).toMatchObject({
    runs: 1,
    waiting: [],
    dropped: [{ agent: "pair", reason: "removed" }],
  });
  flock = await board.restart();
  expect((await flock.runUntilIdle()).waiting).toEqual([]);
});

const renamed = z.object({ count: z.number() });
const migrate = (old: unknown) => ({ count: (old as { n: number }).n });

test("a payload that today's schema refuses is a clear failure, and a migration is the way on", async () => {
  const board = await unfinished();
  let flock = await board.restart();
  const Changed = flockType("A", renamed);
  flock
    .agent("echo")
    .consumes(Changed)
    .handle(() => {});
  const advice = /stored A .* does not fit today's schema.*count.*version: 2, migrate/;
  await expect(flock.runUntilIdle()).rejects.toThrow(advice);
  await expect(flock.store.getByType(Changed)).rejects.toThrow(advice);

  flock = await board.restart();
  const Migrated = flockType("A", renamed, { version: 2, migrate });
  flock
    .agent("echo")
    .consumes(Migrated)
    .publishes(Out)
    .handle(({ count }) => ({ ns: [count] }));
  const [dead] = await flock.deadLetters();
  expect(dead?.error.code).toBe("stale_payload");
  await flock.retry(dead?.runId as string);
  await flock.publish(Migrated, { count: 2 });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1], [2]]);

  flock = await board.restart();
  expect(await flock.store.getByType(Migrated)).toEqual([{ count: 1 }, { count: 2 }]);
  await expect(flock.store.getByType(A)).rejects.toThrow(/written by newer code/);
});

test("a join's key function sees migrated payloads", async () => {
  const board = newBoard();
  let flock = await board.restart();
  flock
    .agent("join")
    .consumes(A, B, { join: { by: ({ n }) => n } })
    .handle(() => {});
  await flock.publish(A, { n: 1 });

  flock = await board.restart();
  const Migrated = flockType("A", renamed, { version: 2, migrate });
  flock
    .agent("join")
    .consumes(Migrated, B, { join: { by: { A: ({ count }) => count, B: ({ n }) => n } } })
    .publishes(Out)
    .handle(([{ count }, { n }]) => ({ ns: [count, n] }));
  await flock.publish(B, { n: 1 });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1, 1]]);
});

test("a schema's transforms do not run again on a stored payload, and new defaults are filled in", async () => {
  const board = newBoard();
  const doubled = z.object({ n: z.number().transform((n) => n * 2) });
  await (await board.restart()).publish(flockType("A", doubled), { n: 1 });
  const Grown = flockType("A", doubled.extend({ unit: z.string().default("kg") }));
  expect(await (await board.restart()).store.getByType(Grown)).toEqual([{ n: 2, unit: "kg" }]);
});

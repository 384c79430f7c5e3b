import { type Flock, Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { A, B, combine, durableBoards, MINUTE, Out, outputs, START, setMinutes } from "./lives.js";

const newBoard = durableBoards();
const at = (minutes: number) => new Date(START + minutes * MINUTE);

/** A board whose every flock has the agents of `declare`. */
function withAgents(declare: (flock: Flock) => unknown) {
  const board = newBoard();
  return async (minutes?: number) => {
    const flock = await board.restart(minutes);
    declare(flock);
    return flock;
  };
}

test("a half-filled gate keeps its artifacts, in their order", async () => {
  const restart = withAgents((flock) =>
    flock.agent("pair").consumes(A, B, { surplus: "queue" }).publishes(Out).handle(combine),
  );
  let flock = await restart();
  for (const n of [1, 2]) await flock.publish(A, { n });
  flock = await restart();
  expect((await flock.runUntilIdle()).waiting).toMatchObject([
    { agent: "pair", has: ["A", "A"], lacks: ["B"] },
  ]);
  for (const n of [10, 20]) await flock.publish(B, { n });
  await flock.runUntilIdle();
  flock = await restart();
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, waiting: [] });
  expect(await outputs(flock)).toEqual([
    [1, 10],
    [2, 20],
  ]);
});

test("a gate still pairs by source", async () => {
  const restart = withAgents((flock) => {
    flock.agent("ask").consumes(A).publishes(B).askHuman();
    flock.agent("pair").consumes(A, B).publishes(Out).handle(combine);
  });
  let flock = await restart();
  for (const n of [1, 2]) await flock.publish(A, { n });
  await flock.runUntilIdle();
  flock = await restart();
  for (const { id, inputs } of (await flock.requests()).reverse())
    await flock.respond(id, inputs[0]?.payload);
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([
    [2, 2],
    [1, 1],
  ]);
});

test("a join's window goes on counting while the process is down", async () => {
  const join = { by: ({ n }: { n: number }) => n, within: "10m" } as const;
  const restart = withAgents((flock) =>
    flock.agent("join").consumes(A, B, { join }).publishes(Out).handle(combine),
  );
  let flock = await restart();
  const late = await flock.publish(A, { n: 1 });
  setMinutes(5);
  await flock.publish(A, { n: 2 });

  flock = await restart(12);
  expect(await flock.runUntilIdle()).toMatchObject({
    dropped: [{ artifactId: late.id, reason: "expired" }],
    waiting: [{ kind: "join", key: "2", until: at(15) }],
  });
  for (const n of [1, 2]) await flock.publish(B, { n });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[2, 2]]);
});

test("a window counted in artifacts goes on from where it stood", async () => {
  const restart = withAgents((flock) =>
    flock
      .agent("join")
      .consumes(A, B, { join: { within: { artifacts: 2 } } })
      .handle(() => {}),
  );
  let flock = await restart();
  await flock.publish(A, { n: 1 });
  await flock.publish(Out, { ns: [] });
  flock = await restart();
  await flock.publish(Out, { ns: [] });
  expect((await flock.runUntilIdle()).dropped).toEqual([]);
  await flock.publish(Out, { ns: [] });
  expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "expired" }]);
});

test("a partial batch keeps its items and its deadline, and runs at once if that has passed", async () => {
  const batch = { size: 3, timeout: "10m" } as const;
  const restart = withAgents((flock) =>
    flock.agent("batch").consumes(A, { batch }).publishes(Out).handle(combine),
  );
  let flock = await restart();
  await flock.publish(A, { n: 1 });
  flock = await restart(4);
  expect((await flock.runUntilIdle()).waiting).toMatchObject([{ kind: "batch", until: at(10) }]);
  for (const n of [2, 3, 4]) await flock.publish(A, { n });
  await flock.runUntilIdle();
  flock = await restart(14);
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1, 2, 3], [4]]);
});

test("a batch of joined pairs keeps its pairs and its halves", async () => {
  const restart = withAgents((flock) =>
    flock
      .agent("both")
      .consumes(A, B, { join: { by: ({ n }) => n % 10, within: "10m" }, batch: { size: 2 } })
      .publishes(Out)
      .handle((pairs) => combine(pairs.flat())),
  );
  let flock = await restart();
  await flock.publish(A, { n: 1 });
  await flock.publish(B, { n: 11 });
  setMinutes(8);
  await flock.publish(B, { n: 12 });
  flock = await restart(15);
  await flock.publish(A, { n: 2 });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1, 11, 2, 12]]);
});

test("an embargo holds across a restart, and ends during one", async () => {
  const restart = withAgents((flock) =>
    flock
      .agent("press")
      .consumes(A)
      .publishes(Out)
      .handle((a) => combine([a])),
  );
  let flock = await restart();
  await flock.publish(A, { n: 1 }, { visibility: Visibility.after("10m") });
  flock = await restart(9);
  expect(await flock.runUntilIdle()).toMatchObject({
    runs: 0,
    waiting: [{ kind: "embargo", until: at(10) }],
  });
  flock = await restart(11);
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1]]);
});

test("what a component deferred is asked about again", async () => {
  const restart = withAgents((flock) =>
    flock
      .agent("echo")
      .consumes(A)
      .publishes(Out)
      .handle((a) => combine([a])),
  );
  let flock = await restart();
  flock.addComponent({ name: "hold", onBeforeSchedule: () => "defer" });
  await flock.publish(A, { n: 1 });
  expect((await flock.runUntilIdle()).waiting).toMatchObject([{ kind: "deferred" }]);
  flock = await restart();
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1]]);
});

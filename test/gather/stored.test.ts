import { setTimeout as sleep } from "node:timers/promises";
import { all, type Flock, MemoryStore, Store } from "flock-agents";
import { expect, test } from "vitest";
import { items, newFlock, range } from "../core/fixtures.js";
import { durableBoards, setMinutes } from "../durable/lives.js";
import { scratchPaths } from "../store/scratch.js";
import { testLateGather } from "./late-gather.js";
import {
  ANY_NUMBER,
  declareResearch,
  declareWriter,
  Finding,
  Note,
  plain,
  Question,
  Topic,
} from "./setup.js";

const newBoard = durableBoards();
const newPath = scratchPaths();

/** A person refines each Question, so that a Finding's trail does not show the Question that it began with. */
function declareRefining(flock: Flock) {
  flock
    .agent("plan")
    .consumes(Topic)
    .publishes(Question, ANY_NUMBER)
    .handle(({ n }) => items(n));
  flock.agent("refine").consumes(Question).publishes(Question).askHuman();
  flock
    .agent("answer")
    .consumes(Question, { from: ["refine"] })
    .publishes(Finding)
    .handle((question) => question);
  return declareWriter(flock);
}

async function answerLast(flock: Flock) {
  const request = (await flock.requests()).at(-1);
  await flock.respond(request.id, request.inputs[0].payload);
  await flock.runUntilIdle();
}

test("the order survives restarts, pruned ancestors, and an export", async () => {
  const board = newBoard();
  let flock = await board.restart();
  declareRefining(flock);
  await flock.run(Topic, { n: 3 });
  for (const _ of range(2)) {
    flock = await board.restart();
    declareRefining(flock);
    await answerLast(flock);
    await flock.store.prune({ keep: 0 });
  }
  expect(await flock.store.getByType(Question)).toEqual([{ n: 0 }]);
  const file = newPath("board.jsonl");
  await flock.store.exportJsonl(file);

  const copy = newFlock();
  await copy.store.importJsonl(file);
  const written = declareRefining(copy);
  await answerLast(copy);

  expect(written).toEqual([[3, [0, 1, 2]]]);
});

testLateGather(() => {
  const board = newBoard();
  return () => board.restart();
});

test("a timeout that ran out while no process was there runs with what had come in time", async () => {
  const board = newBoard();
  const seen: unknown[] = [];
  const declare = (flock: Flock) => {
    declareResearch(flock).askHuman();
    flock
      .agent("writer")
      .consumes(Topic, all(Finding, { timeout: "10m" }))
      .handle((input, ctx) => void seen.push(plain(input), ctx.trigger));
    return flock;
  };
  const first = declare(await board.restart(0));
  await first.publish(Topic, { n: 2 });
  await first.runUntilIdle();
  setMinutes(5);
  await answerLast(first);

  await declare(await board.restart(9)).runUntilIdle();
  expect(seen).toEqual([]);
  await declare(await board.restart(11)).runUntilIdle();
  expect(seen).toEqual([[2, [1]], { type: "gather", reason: "timeout" }]);
});

test("stranded work holds the group until its agent is removed", async () => {
  const board = newBoard();
  const first = await board.restart();
  declareResearch(first).askHuman();
  declareWriter(first);
  await first.run(Topic, { n: 1 });

  const second = await board.restart();
  const written = declareWriter(second);
  const { waiting } = await second.runUntilIdle();
  expect(waiting[0].heldBy).toMatchObject([{ agent: "researcher", kind: "stranded" }]);

  await second.removeAgent("researcher");
  await second.runUntilIdle();
  expect(written).toEqual([[1, []]]);
});

test("a store that keeps only the fields of release 0.1 still gives the order of a fan-out", async () => {
  const { backend } = new MemoryStore();
  const forgetful = new Proxy(backend, {
    get(target, name) {
      if (name !== "commit") return target[name]?.bind?.(target);
      return (change) => {
        for (const artifact of change.artifacts ?? []) artifact.extras = undefined;
        return target.commit(change);
      };
    },
  });
  const flock = newFlock({ store: new Store(forgetful) });
  declareResearch(flock, (question) => sleep(20 - 5 * question.n, question));
  const written = declareWriter(flock);

  await flock.run(Topic, { n: 4 });

  expect(written).toEqual([[4, range(4)]]);
});

test("a gather keeps its origin's locals", async () => {
  const flock = newFlock();
  declareResearch(flock);
  flock
    .agent("writer")
    .consumes(Topic, all(Finding))
    .publishes(Note)
    .handle((_, ctx) => ctx.locals as never);

  const results = await Promise.all(
    items(3).map((locals) => flock.run(Topic, { n: 2 }, { locals })),
  );

  expect(results.flatMap((result) => result.get(Note))).toEqual(items(3));
});

import { randomUUID } from "node:crypto";
import { Flock, flockType, WorkflowError } from "flock-agents";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";

/** What a module does each time that it is run. */
function load(name, label) {
  const [Left, Right, Pair] = ["Left", "Right", "Pair"].map((type) => flockType(type, z.string()));
  const flock = Flock.singleton(name);
  onTestFinished(() => flock.close());
  const pairer = flock
    .agent("pairer")
    .consumes(Left, Right)
    .publishes(Pair)
    .handle(([left, right]) => `${label}: ${left} ${right}`);
  return { flock, pairer, Left, Right, Pair };
}

test("a name has one flock until it is closed", async () => {
  const name = randomUUID();
  const { flock } = load(name, "old");
  expect(Flock.singleton(name)).toBe(flock);
  expect(load(randomUUID(), "other").flock).not.toBe(flock);
  await flock.close();
  expect(load(name, "new").flock).not.toBe(flock);
});

test("an agent that is declared again takes up the waiting work, whichever types publish the rest", async () => {
  const name = randomUUID();
  const old = load(name, "old");
  await old.flock.publish(old.Left, "a", { correlationId: "one" });
  await old.flock.runUntilIdle();
  const { flock, Pair } = load(name, "new");
  await old.flock.publish(old.Right, "b", { correlationId: "one" });
  await flock.runUntilIdle();
  expect(await flock.store.getByType(Pair)).toEqual(["new: a b"]);
  expect(flock.getType("Right")).not.toBe(old.Right);
  await flock.removeAgent(old.pairer);
  expect(flock.describe().agents).toEqual([]);
});

test("a run under way finishes once, with the old code", async () => {
  const name = randomUUID();
  const { flock, Left, Pair } = load(name, "old");
  const declare = (handler) => flock.agent("slow").consumes(Left).publishes(Pair).handle(handler);
  declare(async () => {
    declare(() => "new");
    await new Promise(setImmediate);
    return "old";
  });
  for (const text of ["a", "b"]) {
    await flock.publish(Left, text);
    await flock.runUntilIdle();
  }
  expect(await flock.store.getByType(Pair)).toEqual(["old", "new"]);
});

test("a source that is declared again stops the earlier one", async () => {
  const { flock, Left } = load(randomUUID(), "old");
  const signals = [];
  const produce = (signal) => {
    signals.push(signal);
    return [];
  };
  flock.source("feed", Left, produce);
  await flock.start();
  flock.source("feed", Left, produce);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  expect(() => flock.agent("feed")).toThrow("is taken");
});

test("the built-in WorkflowError cannot be replaced", () => {
  const { flock } = load(randomUUID(), "old");
  const Impostor = flockType(WorkflowError.name, z.string());
  expect(() => flock.agent("pager").consumes(Impostor)).toThrow("Two different types");
});

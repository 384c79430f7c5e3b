import { describe, expect, it } from "vitest";
import {
  Done,
  fail,
  latch,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
  turns,
} from "./setup.js";

const HOOKS = [
  "onInitialize",
  "onArtifactPublished",
  "onBeforeSchedule",
  "onCollectArtifacts",
  "onBeforeAgentSchedule",
  "onAgentScheduled",
  "onIdle",
  "onShutdown",
];
const recorder = (calls, suffix = "") =>
  Object.fromEntries(HOOKS.map((hook) => [hook, async () => void calls.push(hook + suffix)]));

describe.each(STORES)("on %s", (_, newStore) => {
  function copying(...components) {
    const made = setup({ store: newStore() });
    for (const component of components) made.flock.addComponent(component);
    made.flock
      .agent("copier")
      .consumes(Task)
      .publishes(Done)
      .handle((task) => task);
    return made;
  }

  it("calls the hooks in the order things happen, by priority", async () => {
    const { flock } = setup({ store: newStore() });
    const calls = [];
    flock
      .addComponent(recorder(calls, " b"))
      .addComponent({ ...recorder(calls, " a"), priority: -1 });
    flock
      .agent("sink")
      .consumes(Task)
      .handle(() => {});
    await flock.publish(Task, { n: 1 });
    await flock.runUntilIdle();
    await flock.close();
    expect(calls).toEqual(HOOKS.flatMap((hook) => [`${hook} a`, `${hook} b`]));
  });

  it("starts no run before onInitialize has ended", async () => {
    const ready = latch();
    const { flock } = copying({ onInitialize: () => ready.opened });
    await flock.publish(Task, { n: 1 });
    await turns();
    expect(await numbers(flock, Done)).toEqual([]);
    ready.open();
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([1]);
  });

  it("initialises a component that is added later before its other hooks", async () => {
    const { flock } = copying();
    const calls = [];
    await flock.start();
    flock.addComponent(recorder(calls));
    await flock.run(Task, { n: 1 });
    expect(calls.slice(0, 2)).toEqual(["onInitialize", "onArtifactPublished"]);
  });

  it("rejects start() with the error of onInitialize", async () => {
    await expect(copying({ onInitialize: () => fail() }).flock.start()).rejects.toThrow("boom");
  });

  it.each([
    ["onBeforeSchedule", ({ artifact }) => artifact.payload.n],
    ["onBeforeAgentSchedule", ({ inputs }) => inputs[0].payload.n],
  ])("%s can skip, and its error fails that delivery alone", async (hook, numberOf) => {
    const later = [];
    let broken = true;
    const decide = (event) =>
      [() => "skip", () => (broken ? fail() : undefined), () => "continue"][numberOf(event)]();
    const { flock } = copying(
      { [hook]: decide },
      { [hook]: (event) => void later.push(numberOf(event)) },
    );
    await flock.publishMany(Task, tasks(3));
    const { dropped, failures } = await settle(flock);
    expect(dropped).toMatchObject([{ agent: "copier", reason: "skipped" }]);
    expect(failures).toMatchObject([
      { agent: "copier", error: { message: expect.stringContaining("boom") } },
    ]);
    expect([later, await numbers(flock, Done)]).toEqual([[2], [2]]);

    broken = false;
    await flock.retry(failures[0].runId);
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([2, 1]);
  });

  it.each([
    "onArtifactPublished",
    "onCollectArtifacts",
    "onAgentScheduled",
    "onIdle",
    "onShutdown",
  ])("logs an error in %s, and goes on", async (hook) => {
    const calls = [];
    const { flock, logs } = copying({ name: "faulty", [hook]: () => fail() }, recorder(calls));
    await flock.publish(Task, { n: 1 });
    expect((await flock.runUntilIdle()).runs).toBe(1);
    await flock.close();
    expect(calls).toContain(hook);
    expect(new Set(logs)).toEqual(new Set([`error: ${hook} of faulty threw: boom`]));
  });

  it("fails a delivery on a word it does not know", async () => {
    const { flock } = copying({ onBeforeSchedule: () => "skipp" });
    await expect(flock.run(Task, { n: 1 })).rejects.toThrow('Did you mean "skip"');
  });

  it("shows onCollectArtifacts a batch as it fills, and lets it flush", async () => {
    const { flock } = setup({ store: newStore() });
    const seen = [];
    const batches = [];
    flock.addComponent({
      onCollectArtifacts({ artifact, collected, complete }) {
        seen.push([collected.length, complete]);
        return artifact.payload.n === 4 ? "flush" : undefined;
      },
    });
    flock
      .agent("packer")
      .consumes(Task, { batch: { size: 3 } })
      .handle((batch, { trigger }) => void batches.push([batch.length, trigger.reason]));
    await flock.publishMany(Task, tasks(5));
    await flock.runUntilIdle();
    expect(seen).toEqual([
      [1, false],
      [2, false],
      [3, true],
      [1, false],
      [2, false],
    ]);
    expect(batches).toEqual([
      [3, "size"],
      [2, "flush"],
    ]);
  });

  it("runs what onIdle publishes before runUntilIdle() resolves", async () => {
    let next = 1;
    const { flock } = copying({
      async onIdle() {
        if (next < 3) await flock.publish(Task, { n: next++ });
      },
    });
    await flock.publish(Task, { n: 0 });
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([0, 1, 2]);
  });

  it("lets a hook publish, and gives it copies", async () => {
    const { flock } = copying({
      async onArtifactPublished(artifact) {
        artifact.payload.n = 99;
        if (artifact.type === "Done") await flock.publish(Step, { n: 5 }, { replyTo: [artifact] });
      },
    });
    await flock.publish(Task, { n: 1 });
    await flock.runUntilIdle();
    expect([await numbers(flock, Done), await numbers(flock, Step)]).toEqual([[1], [5]]);
  });

  it("refuses a hook that would wait for itself", async () => {
    const { flock, logs } = copying({ onIdle: () => flock.runUntilIdle() });
    await flock.publish(Task, { n: 1 });
    await flock.runUntilIdle();
    expect(logs).toEqual([expect.stringContaining("would wait for that very call")]);
  });
});

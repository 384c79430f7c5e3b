import { describe, expect, it } from "vitest";
import { codes, Data, fail, range, STORES, settle, setup, Task, tasks, turns } from "./setup.js";

describe.each(STORES)("on %s", (_, newStore) => {
  /** An agent that runs `work` on each Task, and `read` to ask what it remembers. */
  function remembering(work) {
    const { flock } = setup({ store: newStore() });
    const declare = (name) =>
      flock
        .agent(name)
        .consumes(Task, { tags: [name] })
        .publishes(Data)
        .handle(async ({ n }, { memory, inputs }) => {
          const { scope, key } = inputs[0].metadata ?? {};
          return scope ? { value: await memory[scope].get(key) } : work(memory, n);
        });
    const agent = declare("keeper");
    declare("other");
    const read = async (scope, key, { by = "keeper", correlationId } = {}) =>
      (
        await flock.run(
          Task,
          { n: 0 },
          { tags: [by], correlationId, metadata: { scope, key }, throwOnError: false },
        )
      ).get(Data)[0].value;
    const write = (count, options = {}) =>
      flock
        .publishMany(Task, tasks(count), { tags: ["keeper"], ...options })
        .then(() => settle(flock));
    return { flock, agent, read, write };
  }

  it("loses no append or update among 200 overlapping runs", async () => {
    const { read, write } = remembering(async ({ agent, workflow }, n) => {
      await agent.get("count");
      agent.update("count", (count = 0) => count + 1);
      await turns(n % 5);
      workflow.append("seen", n);
    });
    await write(200, { correlationId: "one" });
    expect(await read("agent", "count")).toBe(200);
    expect(
      (await read("workflow", "seen", { correlationId: "one" })).sort((a, b) => a - b),
    ).toEqual(range(200));
  });

  it("keeps agents apart, and workflows, while a workflow's agents share", async () => {
    const { read, write } = remembering(({ agent, workflow }) => {
      agent.set("key", "mine");
      workflow.set("key", "ours");
    });
    await write(1, { correlationId: "one" });
    expect([
      await read("agent", "key"),
      await read("agent", "key", { by: "other" }),
      await read("workflow", "key", { by: "other", correlationId: "one" }),
      await read("workflow", "key", { correlationId: "two" }),
    ]).toEqual(["mine", undefined, "ours", undefined]);
  });

  it("commits nothing of a failed run, nor of an invoke() unless it publishes", async () => {
    const { flock, agent, read, write } = remembering(({ agent }, n) => {
      agent.append("seen", n);
      return n === 1 ? fail() : n === 2 ? "invalid" : undefined;
    });
    await write(3);
    await flock.invoke(agent, { n: 8 });
    await flock.invoke(agent, { n: 9 }, { publishOutputs: true });
    expect(await read("agent", "seen")).toEqual([0, 9]);
  });

  it("reads its own writes, keeps copies of rich values, and deletes on undefined", async () => {
    const rich = () => ({ at: new Date(5), ids: new Set([1n]) });
    const { read, write } = remembering(async ({ agent }) => {
      const value = rich();
      agent.set("rich", value);
      value.ids.clear();
      (await agent.get("rich")).ids.clear();
      agent.set("gone", 1);
      agent.set("gone", undefined);
    });
    await write(1);
    expect([await read("agent", "rich"), await read("agent", "gone")]).toEqual([rich(), undefined]);
  });

  it("fails only the run whose write is wrong, and publishes none of its output", async () => {
    const { flock, read, write } = remembering(({ agent }, n) => {
      agent.set("text", "no list");
      agent.append("seen", n);
      if (n === 1) agent.append("text", 1);
      if (n === 2) agent.set("code", () => {});
      if (n === 3) agent.update("text", async () => 1);
      return { value: n };
    });
    expect(codes(await write(5)).sort()).toEqual([
      "invalid_argument",
      "invalid_argument",
      "invalid_output",
    ]);
    expect(await flock.store.getByType(Data)).toEqual([{ value: 0 }, { value: 4 }]);
    expect(await read("agent", "seen")).toEqual([0, 4]);
  });
});

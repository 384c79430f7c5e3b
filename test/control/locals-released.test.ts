import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { tool } from "flock-agents";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { fakeProvider } from "../engine/fake/server.js";
import { APIS, engineFor } from "../engine/setup.js";
import { Done, fail, latch, never, STORES, Step, settle, setup, Task, turns } from "./setup.js";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

/** Gives `use` locals that nothing else holds, and returns a question: are they still in memory? */
async function lend(use) {
  const user = { id: "u1" };
  const reference = new WeakRef(user);
  await use({ user });
  return async () => {
    for (let round = 0; round < 5; round++) {
      await turns(3);
      collectGarbage();
      if (reference.deref() === undefined) return false;
    }
    return true;
  };
}

const task = { n: 1 };
const ignore = () => {};

describe.each(STORES)("%s", (_, newStore) => {
  /** Task → Step → a last agent, for the test to finish. The flock stays open, and keeps its board. */
  function chain(options = {}) {
    const { flock } = setup({ store: newStore(), ...options });
    const users = [];
    flock
      .agent("first")
      .consumes(Task)
      .publishes(Step)
      .handle((input, { locals }) => {
        users.push(locals.user?.id);
        return input;
      });
    return { flock, users, last: flock.agent("last").consumes(Step).publishes(Done) };
  }

  test.each([
    ["run", (flock, locals) => flock.run(Task, task, { locals })],
    ["publish", (flock, locals) => flock.publish(Task, task, { locals })],
    ["publishMany", (flock, locals) => flock.publishMany(Task, [task], { locals })],
    ["invoke", (flock, locals) => flock.invoke("first", task, { locals, publishOutputs: true })],
    [
      "stream",
      async (flock, locals) => {
        for await (const _ of flock.stream(Task, task, { locals }));
      },
    ],
  ])("the locals of %s are released when its work ends", async (_, call) => {
    const { flock, users, last } = chain();
    last.handle((step) => step);
    const isHeld = await lend((locals) => call(flock, locals));
    await settle(flock);
    expect([users, await isHeld()]).toEqual([["u1"], false]);
  });

  test("they are held while work waits, and released when it is cancelled", async () => {
    const { flock, last } = chain();
    last.handle(ignore);
    flock.agent("gate").consumes(Step, Done).handle(ignore);
    const isHeld = await lend((locals) => flock.run(Task, task, { locals, correlationId: "c" }));
    expect(await isHeld()).toBe(true);
    await flock.cancel("c");
    expect(await isHeld()).toBe(false);
  });

  test.each(APIS)("after a model agent with a tool on %s", async (api) => {
    const { url } = await fakeProvider([{ calls: [{ name: "who", input: {} }] }, { answer: task }]);
    const { flock, users, last } = chain();
    const execute = (_input, { locals }) => users.push(locals.user.id);
    last
      .withEngine(engineFor(api, url))
      .withTools(tool({ name: "who", description: "", input: z.object({}), execute }));
    const isHeld = await lend((locals) => flock.run(Task, task, { locals }));
    expect([users, await isHeld()]).toEqual([["u1", "u1"], false]);
  });

  test("after a failure that is still a dead letter, and not yet in a report", async () => {
    const { flock, last } = chain();
    last.retry({ attempts: 2, backoff: 1 }).handle(() => fail());
    const isHeld = await lend((locals) => flock.run(Task, task, { locals }).catch(ignore));
    expect([(await flock.deadLetters()).length, await isHeld()]).toEqual([1, false]);
  });

  test("after the caller gives up on a handler that never returns", async () => {
    const { flock, last } = chain();
    const started = latch();
    last.handle(() => started.open() ?? never());
    const isHeld = await lend((locals) => {
      const controller = new AbortController();
      void started.opened.then(() => controller.abort());
      return flock.run(Task, task, { locals, signal: controller.signal }).catch(ignore);
    });
    expect(await isHeld()).toBe(false);
  });

  test("while a person is asked", async () => {
    const { flock, last } = chain();
    last.askHuman({ timeout: "1h" });
    const isHeld = await lend((locals) => flock.run(Task, task, { locals }));
    expect([(await flock.requests()).length, await isHeld()]).toEqual([1, false]);
  });

  test.each(["run", "publish"])("after %s repeats a key whose work still waits", async (method) => {
    const { flock, last } = chain();
    last.handle(ignore);
    flock.agent("gate").consumes(Step, Done).handle(ignore);
    await flock.run(Task, task, { idempotencyKey: "k" });
    const isHeld = await lend((locals) =>
      flock[method](Task, task, { locals, idempotencyKey: "k" }),
    );
    expect(await isHeld()).toBe(false);
  });

  test("after a payload is refused", async () => {
    const { flock, last } = chain();
    last.handle(ignore);
    const isHeld = await lend((locals) => flock.run(Task, { n: "one" }, { locals }).catch(ignore));
    expect(await isHeld()).toBe(false);
  });

  test("those that the flock's function made are released too", async () => {
    const given = [];
    const { flock, users, last } = chain({ locals: () => given.pop() });
    last.handle((step) => step);
    const isHeld = await lend((locals) => given.push(locals) && flock.run(Task, task));
    expect([users, await isHeld()]).toEqual([["u1"], false]);
  });
});

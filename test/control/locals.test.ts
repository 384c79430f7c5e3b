import { AsyncLocalStorage } from "node:async_hooks";
import { Context, cache, flockType, Visibility, WorkflowError } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import {
  Done,
  delay,
  fail,
  latch,
  Note,
  never,
  newPath,
  STORES,
  Step,
  settle,
  setup,
  Task,
  until,
} from "./setup.js";

const acme = Visibility.tenant("acme");
const fromMetadata = (origin) => ({ user: `made for ${origin.metadata?.user}` });

/** Task → Step → Done. Returns what the last handler saw of each call. */
function chain(flock) {
  const seen = [];
  flock
    .agent("first")
    .consumes(Task)
    .publishes(Step)
    .handle((task) => task);
  flock
    .agent("second")
    .consumes(Step)
    .publishes(Done)
    .handle((step, { locals, origin }) => {
      seen.push([step.n, locals.user, origin?.payload.n]);
      return step;
    });
  return seen;
}

describe.each(STORES)("%s", (_, newStore) => {
  test("each way of publishing gives its runs its own locals and origin", async () => {
    const { flock } = setup({ store: newStore() });
    const seen = chain(flock);
    await Promise.all([
      flock.publish(Task, { n: 1 }, { locals: { user: "a" } }),
      flock.run(Task, { n: 2 }, { locals: { user: "b" } }),
      flock.publishMany(Task, [{ n: 3 }, { n: 4 }], { locals: { user: "c" } }),
      flock.invoke("first", { n: 5 }, { locals: { user: "d" }, publishOutputs: true }),
      flock.publish(Task, { n: 6 }),
    ]);
    await settle(flock);
    expect(seen.sort()).toEqual([
      [1, "a", 1],
      [2, "b", 2],
      [3, "c", 3],
      [4, "c", 4],
      [5, "d", 5],
      [6, undefined, 6],
    ]);
  });

  test("a gate keeps its one origin, and a batch of several has none", async () => {
    const { flock } = setup({ store: newStore(), locals: fromMetadata });
    chain(flock);
    const seen = [];
    const note = (_input, { agent, locals, origin }) =>
      void seen.push([agent, locals, origin?.payload]);
    flock
      .agent("gate")
      .consumes(Task, Done, { where: ({ n }) => n === 1 })
      .handle(note);
    flock
      .agent("batch")
      .consumes(Done, { batch: { size: 2 } })
      .handle(note);
    for (const n of [1, 2]) await flock.publish(Task, { n }, { locals: { user: n } });
    await settle(flock);
    expect(seen.sort()).toEqual([
      ["batch", {}, undefined],
      ["gate", { user: 1 }, { n: 1 }],
    ]);
  });

  test("what a run publishes or instructs in its own workflow stays in its call", async () => {
    const { flock } = setup({ store: newStore() });
    const seen = [];
    const note = async (_input, { locals, origin }) => {
      await delay(5);
      seen.push([locals.user, origin?.payload.n]);
    };
    flock.agent("noted").consumes(Note).handle(note);
    flock.agent("inputless").handle(note);
    flock
      .agent("first")
      .consumes(Task)
      .handle(async (_task, ctx) => {
        await delay(1);
        await flock.publish(Note, { text: "" }, { correlationId: ctx.correlationId });
        ctx.instruct("inputless", undefined);
      });
    const results = await Promise.all(
      [1, 2].map((n) => flock.run(Task, { n }, { correlationId: "chat", locals: { user: n } })),
    );
    expect(results.map(({ runs }) => runs)).toEqual([3, 3]);
    expect(seen.sort()).toEqual([
      [1, 1],
      [1, 1],
      [2, 2],
      [2, 2],
    ]);
  });

  test("calls in one workflow have their own chunks, failures, waits and cancellation", async () => {
    const { flock } = setup({ store: newStore() });
    const stuck = latch();
    flock.agent("person").consumes(Step).publishes(Done).askHuman();
    flock
      .agent("bot")
      .consumes(Task)
      .publishes(Step)
      .handle(async ({ n }, ctx) => {
        await delay(2);
        ctx.stream(n);
        if (n === 0) return stuck.open() ?? never();
        return n === 1 ? fail() : n === 2 ? { n } : undefined;
      });
    const options = { correlationId: "chat", throwOnError: false };
    const controller = new AbortController();
    const stopped = flock.run(Task, { n: 0 }, { ...options, signal: controller.signal });
    const chunks = [];
    const streamed = (async () => {
      for await (const { type, data } of flock.stream(Task, { n: 4 }, options))
        if (type === "run:chunk") chunks.push(data.chunk);
    })();
    const results = await Promise.all([1, 2, 3].map((n) => flock.run(Task, { n }, options)));
    await Promise.all([streamed, stuck.opened]);
    expect(results.map(({ status, waiting }) => [status, waiting.length])).toEqual([
      ["failed", 0],
      ["waiting", 1],
      ["completed", 0],
    ]);
    expect(chunks).toEqual([4]);
    controller.abort();
    await expect(stopped).rejects.toMatchObject({ code: "cancelled" });
    expect(await flock.requests()).toHaveLength(1);
    expect((await flock.status("chat")).runs.cancelled).toBe(1);
  });

  test("after a person's answer the flock makes the locals, and retention has kept the origin", async () => {
    const { flock } = setup({ store: newStore(), locals: fromMetadata });
    const seen = [];
    flock
      .agent("first")
      .consumes(Task)
      .publishes(Step)
      .handle((task) => task);
    flock.agent("person").consumes(Step).publishes(Done).askHuman();
    flock
      .agent("last")
      .consumes(Done)
      .handle((_done, ctx) => void seen.push(ctx.locals.user));
    await flock.run(Task, { n: 1 }, { locals: { user: "caller" }, metadata: { user: "a" } });
    expect(await flock.store.prune({ keep: 0 })).toBe(0);
    await flock.respond((await flock.requests())[0].id, { n: 1 });
    await settle(flock);
    expect(seen).toEqual(["made for a"]);
    expect(await flock.store.prune({ keep: 0 })).toBe(3);
  });

  test("a repeated key with another visibility is a conflict, and with the same it brings no locals", async () => {
    const { flock } = setup({ store: newStore() });
    const seen = [];
    flock
      .agent("a")
      .identity({ labels: ["x", "y"] })
      .consumes(Task)
      .handle((_task, ctx) => void seen.push(ctx.locals.user));
    const send = (visibility, user) =>
      flock.publish(Task, { n: 1 }, { idempotencyKey: "k", visibility, locals: { user } });
    flock.pause();
    const first = await send(Visibility.labelled(["x", "y"]), "first");
    expect((await send(Visibility.labelled(["y", "x"]), "second")).id).toBe(first.id);
    for (const other of [undefined, acme, Visibility.labelled(["x"])])
      await expect(send(other, "third")).rejects.toMatchObject({ code: "conflict" });
    flock.resume();
    await settle(flock);
    expect(seen).toEqual(["first"]);
  });

  test("a run executes in the async context of its pending call, or in an empty one", async () => {
    const session = new AsyncLocalStorage();
    const { flock } = session.run("constructor", () => setup({ store: newStore() }));
    const seen = new Map();
    flock
      .agent("first")
      .consumes(Task)
      .publishes(Step)
      .handle((task) => {
        session.enterWith(`left behind by ${task.n}`);
        return task;
      });
    flock
      .agent("second")
      .consumes(Step)
      .handle(({ n }) => void seen.set(n, session.getStore()));
    await Promise.all([
      session.run("one", () => flock.run(Task, { n: 1 })),
      session.run("two", () => flock.publish(Task, { n: 2 })),
      session.run("three", () => flock.run(Task, { n: 3 })),
      session.run("four", () => flock.invoke("second", { n: 4 })),
      session.run("five", () => flock.publishMany(Task, [{ n: 5 }, { n: 6 }])),
    ]);
    await session.run("idle", () => settle(flock));
    expect([1, 2, 3, 4, 5, 6].map((n) => seen.get(n))).toEqual([
      "one",
      undefined,
      "three",
      "four",
      undefined,
      undefined,
    ]);
  });
});

test("after a restart the locals are made from the stored origin", async () => {
  const path = newPath();
  const before = setup({ store: sqliteStore(path) }).flock;
  before
    .agent("first")
    .consumes(Task)
    .publishes(Step)
    .handle((task) => task);
  before.agent("second").consumes(Step).publishes(Done).handle(never);
  await before.publish(Task, { n: 1 }, { locals: { user: "caller" }, metadata: { user: "a" } });
  await until(() => before.store.count({ type: Step }));
  await before.close({ grace: 0 });

  const { flock } = setup({ store: sqliteStore(path), locals: fromMetadata });
  const seen = chain(flock);
  await settle(flock);
  expect(seen).toEqual([[1, "made for a", 1]]);
});

test("a locals function that throws fails the attempt, and the retry asks again", async () => {
  let calls = 0;
  const { flock } = setup({
    locals: async () => (++calls === 1 ? fail("no session") : { user: "a" }),
  });
  const seen = [];
  flock
    .agent("a")
    .consumes(Task)
    .retry({ attempts: 2, backoff: 1 })
    .handle((_task, ctx) => void seen.push([ctx.attempt, ctx.locals.user]));
  await flock.run(Task, { n: 1 });
  expect(seen).toEqual([[2, "a"]]);
});

test("ctx.origin obeys visibility and redaction", async () => {
  const Login = flockType("Login", z.object({ password: z.string() }));
  const { flock } = setup({ contextProvider: Context.redacted() });
  const seen = {};
  const note = (_step, ctx) => void Object.assign(seen, { [ctx.agent]: ctx.origin?.payload });
  flock
    .agent("first")
    .identity({ tenantId: "acme" })
    .consumes(Login)
    .publishes(Step)
    .handle(() => ({ n: 1 }));
  flock.agent("insider").identity({ tenantId: "acme" }).consumes(Step).handle(note);
  flock.agent("outsider").consumes(Step).handle(note);
  await flock.run(Login, { password: "hunter2" }, { visibility: acme });
  expect(seen).toStrictEqual({ insider: { password: "[REDACTED]" }, outsider: undefined });
});

test("hooks, instructions, context providers, engines and tools get the very same locals", async () => {
  const { flock } = setup();
  const locals = { user: "a" };
  const seen = [];
  const callIds = [];
  const note = (given) => void seen.push(given.locals === locals && given.origin?.payload.n);
  const lookUp = {
    name: "look",
    description: "",
    input: z.object({}),
    execute(_input, context) {
      note(context);
      callIds.push(context.callId);
    },
  };
  flock
    .agent("a")
    .consumes(Task)
    .retry({ attempts: 2, backoff: 1 })
    .instructions((_task, ctx) => note(ctx) ?? "")
    .withContext({ select: (request) => note(request) ?? [] })
    .withUtilities({ onPreEvaluate: (_input, ctx) => note(ctx) })
    .withTools(lookUp)
    .withEngine({
      evaluate(request) {
        note(request);
        for (const _ of [1, 2])
          request.tools[0].execute({}, { agent: "a", signal: request.signal });
        if (callIds.length === 2) fail();
      },
    });
  await flock.run(Task, { n: 7 }, { locals });
  expect(seen).toEqual(Array(12).fill(7));
  expect(new Set(callIds).size).toBe(2);
  expect(callIds.slice(2)).toEqual(callIds.slice(0, 2));
});

test("cache() passes over runs with locals, unless it has a key", async () => {
  const { flock } = setup();
  for (const [name, options] of [
    ["plain", {}],
    ["keyed", { key: (_task, ctx) => ctx.locals.team }],
  ]) {
    flock
      .agent(name)
      .consumes(Task)
      .publishes(Done)
      .withUtilities(cache(options))
      .handle((_task, ctx) => ({ n: ctx.locals.user }));
  }
  const ask = async (name, user) =>
    (await flock.invoke(name, { n: 0 }, { locals: { user, team: "t" } })).n;
  expect([await ask("plain", 1), await ask("plain", 2)]).toEqual([1, 2]);
  expect([await ask("keyed", 1), await ask("keyed", 2)]).toEqual([1, 1]);
});

test.each([
  ["an engine's inputs", (agent, act) => agent.withEngine({ evaluate: act })],
  ["getArtifacts", (agent, act) => agent.handle((_none, ctx) => ctx.getArtifacts(Note).then(act))],
  ["context", (agent, act) => agent.withContext(Context.board()).handle(act)],
])("what a timer reads through %s restricts inherit and its WorkflowError", async (_, runOn) => {
  const { flock } = setup();
  const scheduled = (name) =>
    flock
      .agent(name)
      .identity({ tenantId: "acme" })
      .schedule({ every: "1h" })
      .consumes(Note)
      .publishes(Done, { visibility: "inherit" });
  runOn(scheduled("digest"), () => ({ n: 1 }));
  runOn(scheduled("failing"), () => fail());
  await flock.publish(Note, { text: "ours" }, { visibility: acme });
  await flock.start();
  await settle(flock);
  const outputs = await flock.store.query({ type: [Done, WorkflowError] });
  expect(outputs.map(({ visibility }) => visibility)).toEqual([acme, acme]);
});

test.each(["secret-token", null, Promise.resolve({})])(
  "locals that are no object are refused: %s",
  async (locals) => {
    await expect(setup().flock.publish(Task, { n: 1 }, { locals })).rejects.toThrow(
      /^locals must be an object, such as \{ user \}\.$/,
    );
  },
);

// Every public call, in a scene whose size is `n`. A scene prepares a flock and returns the work to
// measure, which resolves to how many items it handled.
import assert from "node:assert/strict";
import { join } from "node:path";
import { z } from "zod";
import { all, Context, Flock, flockType, MemoryStore, Visibility } from "../../../dist/index.js";

const [A, B, C] = ["A", "B", "C"].map((name) => flockType(name, z.object({ i: z.number() })));
const items = (length) => Array.from({ length }, (_, i) => ({ i }));
const pass = (item) => item;
const nothing = () => {};
const ANY_NUMBER = { fanOut: { min: 0, max: 10_000 } };

/** How many calls a scene makes where `n` is the size of what they stand beside. */
const CALLS = 50;

async function inTurn(list, call) {
  for (const item of list) await call(item);
  return list.length;
}

async function atOnce(list, call) {
  return (await Promise.all(list.map(call))).length;
}

async function fill(flock, n, options) {
  await flock.publishMany(A, items(n), options);
  await flock.runUntilIdle({ throwOnError: false });
  return n;
}

const AGENTS = {
  finished: (agent) => agent.consumes(A).publishes(B).handle(pass),
  failed: (agent) => agent.consumes(A).handle(() => Promise.reject(new Error("no"))),
  asking: (agent) => agent.consumes(A).publishes(B).askHuman(),
  gate: (agent) => agent.consumes(A, B, { surplus: "queue" }).handle(nothing),
  batch: (agent) => agent.consumes(A, { batch: { size: 1_000_000 } }).handle(nothing),
};

/** Calls `call` for some of `n` inputs that have been through `agent`, spread evenly among them. */
const beside = (agent, call) => async (flock, n) => {
  AGENTS[agent](flock.agent("a"));
  await fill(flock, n);
  const stored = await flock.store.query({ type: A });
  const [first, ...inputs] = stored.filter((_, at) => at % Math.ceil(n / CALLS) === 0);
  // An index is built when it is first used, once for all later calls.
  await call(flock, first);
  return () => inTurn(inputs, (input) => call(flock, input));
};

/** One call that handles all of `n` finished workflows. */
const overAll = (agent, call) => async (flock, n, folder) => {
  AGENTS[agent](flock.agent("a"));
  await fill(flock, n);
  return () => call(flock, folder).then(() => n);
};

/** `n` calls to a flock that `declare` sets up. */
const repeated =
  (declare, call, order = inTurn) =>
  (flock, n) => {
    declare(flock.agent("a"));
    return () => order(items(n), (item) => call(flock, item));
  };

/** `n` inputs, from their publication until the flock is idle. */
const flowing = (declare) => (flock, n) => {
  declare(flock.agent("a"), n);
  return () => fill(flock, n);
};

/** One run whose handler makes `n` calls. */
const withinRun = (call) => (flock, n) => {
  flock.agent("helper").consumes(C).publishes(B).handle(pass);
  flock
    .agent("a")
    .consumes(A)
    .publishes(B, ANY_NUMBER)
    .handle(async (_, ctx) => {
      await inTurn(items(n), (item) => call(ctx, item));
    });
  return () => flock.run(A, { i: 0 }).then(() => n);
};

/** Runs of an agent that reads the board, beside `n` artifacts that it may not see. */
const besideHidden = (declare) => async (flock, n) => {
  declare(flock.agent("a").identity({ tenantId: "small" }).consumes(A));
  await flock.publishMany(B, items(3));
  await flock.publishMany(B, items(n), { visibility: Visibility.tenant("big") });
  // The first searches read what is hidden, once for all later runs.
  await inTurn(items(2), (item) => flock.run(A, item));
  return () => inTurn(items(CALLS), (item) => flock.run(A, item));
};

/** `n` callers whose inputs make one batch. `declareNext` sets up an agent for its outputs. */
const sharingBatch = (handler, declareNext) => (flock, n) => {
  flock
    .agent("a")
    .consumes(A, { batch: { size: n, timeout: "10m" } })
    .publishes(B, ANY_NUMBER)
    .handle(handler);
  declareNext?.(flock.agent("next"));
  return () => atOnce(items(n), (item) => flock.run(A, item, { throwOnError: false }));
};

const THREAD = { correlationId: "thread" };
const inThread = (declare, call) => async (flock, n) => {
  declare(flock.agent("a").consumes(A).publishes(B)).handle(pass);
  await fill(flock, n, THREAD);
  return () => inTurn(items(CALLS), (item) => call(flock, item));
};
const conversing = (agent) => agent.conversation();

/** The same call again and again, beside `n` inputs that have been through `agent`. */
const again = (agent, call, options) => async (flock, n) => {
  AGENTS[agent](flock.agent("a"));
  await fill(flock, n, options);
  await call(flock);
  return () => inTurn(items(4 * CALLS), () => call(flock));
};

async function drain(events) {
  for await (const _ of events);
}

const one = async (found) => assert.equal((await found).length, 1);
const run = (flock, { payload }) => flock.run(A, payload);
const status = (flock, { correlationId }) => flock.status(correlationId);
const cancel = async (flock, { correlationId }) =>
  assert.equal(await flock.cancel(correlationId), 1);
const deadLetterOf = async (flock, { correlationId }) =>
  (await flock.deadLetters({ correlationId }))[0].runId;

export const SCENES = {
  publish: repeated(AGENTS.finished, (flock, item) => flock.publish(A, item)),
  "publish, at once": repeated(AGENTS.finished, (flock, item) => flock.publish(A, item), atOnce),
  "publishMany and runUntilIdle": flowing(AGENTS.finished),
  "source and runUntil": (flock, n) => async () => {
    let seen = 0;
    flock.subscribe(A, () => seen++);
    flock.source("feed", A, () => items(n));
    await flock.start();
    await flock.runUntil(() => seen === n);
    return n;
  },
  listen: (flock, n) => async () => {
    const artifacts = flock.listen(A);
    await fill(flock, n);
    return inTurn(items(n), () => artifacts.next());
  },
  "run, at once": repeated(AGENTS.finished, (flock, item) => flock.run(A, item), atOnce),
  "run, at once in one workflow": repeated(
    AGENTS.finished,
    (flock, item) => flock.run(A, item, THREAD),
    atOnce,
  ),
  "run, in a long workflow": inThread(pass, (flock, item) => flock.run(A, item, THREAD)),
  "run, repeating a key in a long workflow": again(
    "finished",
    (flock) => flock.run(A, { i: 0 }, { ...THREAD, idempotencyKey: "key" }),
    THREAD,
  ),
  "run, timing out in one workflow": (flock, n) => {
    AGENTS.finished(flock.agent("a"));
    flock.pause();
    const options = { ...THREAD, timeout: 300 };
    return () => atOnce(items(n), (item) => assert.rejects(flock.run(A, item, options)));
  },
  "run, behind a gate's queue": beside("gate", run),
  "run, into a partial batch": beside("batch", run),
  "run, sharing one batch": sharingBatch(([first]) => [first]),
  "run, sharing a batch that fails": sharingBatch(() => Promise.reject(new Error("no"))),
  "run, sharing a batch's outputs and their runs": sharingBatch(pass, (next) =>
    next.consumes(B).handle(nothing),
  ),
  "run, sharing a batch's outputs in a gate's queue": sharingBatch(pass, (next) =>
    next.consumes(B, C, { surplus: "queue" }).handle(nothing),
  ),
  "run, sharing a batch's outputs and their requests": sharingBatch(pass, (next) =>
    next.consumes(B).publishes(C).askHuman(),
  ),
  tracedRun: repeated(AGENTS.finished, (flock, item) =>
    flock.tracedRun("each", () => flock.run(A, item)),
  ),
  stream: repeated(AGENTS.finished, (flock, item) => drain(flock.stream(A, item)), atOnce),
  follow: beside("finished", async (flock, { correlationId, payload }) => {
    const events = flock.follow(correlationId);
    await Promise.all([events.next(), flock.run(A, payload, { correlationId })]);
    await events.return();
  }),
  invoke: repeated(AGENTS.finished, (flock, item) => flock.invoke("a", item)),
  "a conversation's turn": inThread(conversing, (flock, item) => flock.run(A, item, THREAD)),
  history: inThread(conversing, (flock) => flock.history("thread", { limit: 5 })),
  "a batch with an output for each item": flowing((agent, size) =>
    agent.consumes(A, { batch: { size } }).publishes(B, ANY_NUMBER).handle(pass),
  ),
  "a gather with an output for each item": (flock, n) => {
    flock
      .agent("plan")
      .consumes(A)
      .publishes(B, ANY_NUMBER)
      .handle(() => items(n));
    flock
      .agent("a")
      .consumes(A, all(B))
      .publishes(C, ANY_NUMBER)
      .handle(([, list]) => list);
    return async () => (await flock.run(A, { i: 0 })).get(C).length;
  },
  "a gate's queue, filled and emptied": (flock, n) => async () => {
    AGENTS.gate(flock.agent("a"));
    await fill(flock, 10 * n);
    await flock.publishMany(B, items(10 * n));
    return (await flock.runUntilIdle()).runs;
  },
  "ctx.step": withinRun((ctx, item) => ctx.step("step", () => item)),
  "ctx.call": withinRun((ctx, item) => ctx.call("helper", item)),
  "ctx.publish": withinRun((ctx, item) => ctx.publish(B, item)),
  "ctx.instruct": withinRun((ctx, item) => ctx.instruct("helper", item)),
  "ctx.stream and ctx.log": withinRun((ctx, item) => {
    ctx.stream(item);
    ctx.log.info("item", item);
  }),
  "memory.append, in one run": withinRun((ctx, item) => ctx.memory.agent.append("log", item)),
  "memory.append, run after run": flowing((agent) =>
    agent.consumes(A).handle((item, ctx) => ctx.memory.agent.append("log", item)),
  ),
  "memory.set and get, in one run": withinRun(({ memory }, item) => {
    memory.workflow.set(`key${item.i}`, item);
    return memory.workflow.get(`key${item.i}`);
  }),
  "memory.update and get, one key in one run": withinRun(({ memory }) => {
    memory.agent.update("count", (count = 0) => count + 1);
    return memory.agent.get("count");
  }),
  "memory.set and update, run after run": flowing((agent) =>
    agent.consumes(A).handle((item, { memory }) => {
      memory.agent.set(`key${item.i}`, item);
      memory.agent.update("count", (count = 0) => count + 1);
    }),
  ),
  "Context.recent, beside hidden artifacts": besideHidden((agent) =>
    agent.withContext(Context.recent(5, { type: B })).handle(nothing),
  ),
  "ctx.getArtifacts, beside hidden artifacts": besideHidden((agent) =>
    agent.handle(async (_, ctx) => assert.equal((await ctx.getArtifacts(B)).length, 3)),
  ),
  "ctx.getArtifacts by tags and time, beside hidden artifacts": besideHidden((agent) =>
    agent.handle(async (_, ctx) => {
      const filter = { tags: { none: ["old"] }, since: Date.now() - 3_600_000 };
      assert.equal((await ctx.getArtifacts(B, filter)).length, 3);
    }),
  ),
  "Context.lineage, at the end of a long chain": async (flock, n) => {
    flock.agent("a").consumes(A).withContext(Context.lineage()).handle(nothing);
    let replyTo;
    for (const item of items(n)) replyTo = await flock.publish(B, item, { replyTo });
    return () => inTurn(items(CALLS / 10), (item) => flock.run(A, item, { replyTo }));
  },
  "cancel, in a long queue": async (flock, n) => {
    AGENTS.finished(flock.agent("a"));
    flock.pause();
    await flock.publishMany(A, items(n));
    const inputs = await flock.store.query();
    return () => inTurn(inputs, (input) => cancel(flock, input));
  },
  "cancel, in a gate's queue": beside("gate", cancel),
  "cancel, in a partial batch": beside("batch", cancel),
  "cancel, in a long workflow": again("finished", (flock) => flock.cancel("thread"), THREAD),
  status: beside("finished", status),
  "status, in a gate's queue": beside("gate", status),
  explain: beside("batch", (flock, { id }) => one(flock.explain(id))),
  waiting: overAll("asking", (flock) => flock.waiting()),
  "runs of a workflow": beside("finished", (flock, { correlationId }) =>
    one(flock.runs({ correlationId })),
  ),
  "runs of an agent (a scan on SQLite)": again("finished", (flock) =>
    flock.runs({ agent: "rare" }),
  ),
  "runs and transcript": Object.assign(
    overAll("finished", async (flock) =>
      inTurn(await flock.runs(), ({ runId }) => flock.transcript(runId)),
    ),
    { options: { transcripts: true } },
  ),
  "requests and respond": beside("asking", async (flock, { correlationId, payload }) => {
    const [request] = await flock.requests({ correlationId });
    await flock.respond(request.id, payload);
  }),
  "requests, the first": again("asking", (flock) => one(flock.requests({ limit: 1 }))),
  "requests of an agent": again("asking", (flock) => flock.requests({ agent: "rare" })),
  "requests and deadLetters of a long workflow": again(
    "finished",
    (flock) => Promise.all([flock.requests(THREAD), flock.deadLetters(THREAD)]),
    THREAD,
  ),
  "deadLetters and retry": beside("failed", async (flock, input) =>
    flock.retry(await deadLetterOf(flock, input)),
  ),
  "deadLetters and dismiss": beside("failed", async (flock, input) =>
    flock.dismiss(await deadLetterOf(flock, input)),
  ),
  replay: overAll("finished", async (flock) => {
    await flock.replay({ type: A }, { agents: ["a"] });
    await flock.runUntilIdle();
  }),
  "agent and describe": (flock, n) => async () => {
    await flock.start();
    await inTurn(items(n), ({ i }) => AGENTS.finished(flock.agent(`a${i}`)));
    return flock.describe().agents.length;
  },
  "agent, between publishes": (flock, n) => () =>
    inTurn(items(n), (item) => {
      const Own = flockType(`Own${item.i}`, A.schema);
      flock.agent(`a${item.i}`).consumes(Own).publishes(B).handle(pass);
      return flock.run(Own, item);
    }),
  removeAgent: async (flock, n) => {
    for (const { i } of items(n)) AGENTS.finished(flock.agent(`a${i}`));
    await flock.start();
    return () => inTurn(items(n), ({ i }) => flock.removeAgent(`a${i}`));
  },
  "on and subscribe, added and removed": (flock, n) => () => {
    const stops = items(n).flatMap(() => [
      flock.on("idle", () => {}),
      flock.subscribe(A, () => {}),
    ]);
    return inTurn(stops, (stop) => stop());
  },
  addComponent: (flock, n) => () =>
    inTurn(items(n), ({ i }) => flock.addComponent({ name: `c${i}`, onIdle: nothing })),
  "stats, getType and setBudget, beside a gate's queue": beside("gate", (flock) => {
    flock.setBudget({ runs: 1_000_000 });
    return [flock.stats(), flock.getType("A")];
  }),
  "pause and resume, beside a gate's queue": beside("gate", (flock) => {
    flock.pause();
    flock.resume();
  }),
  "Flock.singleton, made and closed": (_, n) => () =>
    inTurn(items(n / 5), () => Flock.singleton("app").close()),
  "store.get and store.lineage": beside("finished", async ({ store }, { id }) => {
    await store.get(id);
    await store.lineage(id);
  }),
  "store.query and store.count, by producer": beside("finished", async ({ store }) => {
    await store.query({ producedBy: "nobody" });
    await store.count({ producedBy: "nobody" });
  }),
  "store.query, a page": beside("finished", ({ store }, { seq }) =>
    store.query({ type: B, after: seq, limit: 5 }),
  ),
  "store.query, a page of two types": beside("finished", ({ store }, { seq }) =>
    store.query({ type: [A, B], after: seq, limit: 5 }),
  ),
  "store.query, a rare type of a busy producer": beside("finished", ({ store }) =>
    store.query({ type: C, producedBy: "a" }),
  ),
  "store.query, by time": beside("finished", ({ store }) => store.query({ since: Date.now() + 1 })),
  "store.query, by tag (a scan on SQLite)": again("finished", ({ store }) =>
    store.query({ tags: ["rare"] }),
  ),
  "store.slice, the last five": beside("finished", ({ store }) => store.slice(-5)),
  "store.getByType": overAll("finished", ({ store }) => store.getByType(B)),
  "store.exportJsonl and importJsonl": overAll("finished", async ({ store }, folder) => {
    const path = join(folder, "board.jsonl");
    await store.exportJsonl(path);
    const restored = new MemoryStore();
    await restored.importJsonl(path);
    await restored.close();
  }),
  "store.prune and vacuum": overAll("finished", async ({ store }) => {
    await store.prune({ keep: 0 });
    await store.vacuum();
  }),
  close: overAll("gate", (flock) => flock.close()),
};

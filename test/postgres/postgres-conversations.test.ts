import { setTimeout as sleep } from "node:timers/promises";
import { toUIMessageStream } from "flock-agents/ai-sdk";
import pg from "pg";
import { describe, expect, test } from "vitest";
import {
  collect,
  dataOf,
  Message,
  Reply,
  recalling,
  THREAD,
  textOf,
} from "../conversation/setup.js";
import { testThreads } from "../conversation/threads.js";
import { fakeProvider } from "../engine/fake/server.js";
import { engineFor } from "../engine/setup.js";
import { refundTool } from "../steps/setup.js";
import { eventually, latch, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const front = (declare = undefined) => world.started(declare, { postgres: { publishOnly: true } });

async function count(rows: string) {
  const client = new pg.Client(world.server.connectionString);
  await client.connect();
  const result = await client.query(`SELECT count(*)::int FROM ${world.schema}.${rows}`);
  await client.end();
  return result.rows[0].count;
}
const relayedEntries = () => count(`log WHERE body LIKE '%"relayed"%'`);
const progressOf = (events) =>
  events.flatMap(({ type, data }) => (type.startsWith("run:") ? [data.chunk ?? type] : []));

describe("with two workers and a process that only publishes", () => {
  testThreads(async (declare, options = {}) => {
    await world.pair(declare, options);
    return front(declare);
  });
});

test("a stream gets another process's chunks as they come, in order, within each attempt", async () => {
  const heard = latch();
  const numbers = Array.from({ length: 300 }, (_, n) => n);
  await world.started((flock) =>
    recalling(flock, async (_text, ctx) => {
      ctx.stream(new Date(ctx.attempt));
      if (ctx.attempt === 1) throw new Error("Once.");
      await heard.opened;
      for (const n of numbers) {
        ctx.stream(n);
        if (n % 100 === 0) await sleep(50);
      }
    }).retry({ attempts: 2, backoff: 1 }),
  );
  const events = [];
  for await (const event of (await front()).stream(Message, "a")) {
    events.push(event);
    if (event.type === "run:chunk" && event.data.attempt === 2) heard.open();
  }
  expect(progressOf(events)).toEqual([
    ...["run:started", new Date(1), "run:retrying"],
    ...["run:started", new Date(2), ...numbers, "run:completed"],
  ]);
  expect(await relayedEntries()).toBeLessThan(20);
  await eventually(async () => expect(await count("watchers")).toBe(0));
});

test("a worker that starts later relays a model's text and partial outputs", async () => {
  const text = "Geese fly south in autumn.";
  const { url } = await fakeProvider([{ text }]);
  const declare = (flock) => flock.agent("a").consumes(Message).publishes(Reply).conversation();
  const options = { engine: engineFor("chat", url) };
  const caller = await world.started(declare, options);
  caller.pause();
  const streaming = collect(caller.stream(Message, "?", { partial: true }));
  await eventually(async () => expect(await count("watchers")).toBe(1));
  await world.started(declare, options);
  const events = await streaming;
  const outputs = dataOf(events, "run:partial").map(({ output }) => output);
  expect([textOf(events), outputs[0], outputs.at(-1)]).toEqual([text, "Geese fl", text]);
});

test("a page gets the tool calls and approvals of another process's run", async () => {
  const call = (cents) => ({ calls: [{ name: "refund", input: { cents } }] });
  const { url } = await fakeProvider([call(5), call(500), { text: "Paid." }]);
  const declare = (flock) =>
    flock
      .agent("a")
      .consumes(Message)
      .publishes(Reply)
      .withTools(refundTool().refund)
      .conversation();
  await world.started(declare, { engine: engineFor("chat", url) });
  const [asking, answering] = [await front(declare), await front(declare)];
  const sent = async (events) =>
    (await collect(toUIMessageStream(events))).filter(({ type }) => /^tool|delta/.test(type));

  const asked = await sent(asking.stream(Message, "Refund me.", THREAD));
  const [{ id }] = await answering.requests();
  const shown = { type: "tool-input-available", toolCallId: id, input: { cents: 500 } };
  expect(asked).toMatchObject([
    { type: "tool-input-available", input: { cents: 5 } },
    { type: "tool-output-available", output: "paid 5" },
    shown,
    { type: "tool-approval-request", toolCallId: id, approvalId: id },
  ]);
  await answering.respond(id, { approved: true });
  expect(await sent(answering.follow("thread"))).toMatchObject([
    shown,
    { type: "tool-output-available", toolCallId: id, output: "paid 500" },
    { delta: "Paid." },
  ]);
});

test("a follower gets partial outputs of a run that another process has begun", async () => {
  const started = latch();
  const engine = {
    async evaluate(request) {
      started.open();
      await eventually(() => expect(request.partial).toBeDefined());
      request.partial("Geese");
      return "Geese fly.";
    },
  };
  await world.started((flock) => flock.agent("a").consumes(Message).publishes(Reply), { engine });
  const caller = await front();
  await caller.publish(Message, "?", THREAD);
  await started.opened;
  const events = await collect(caller.follow("thread", { partial: true }));
  expect(dataOf(events, "run:partial").map(({ output }) => output)).toEqual([
    "Geese",
    "Geese fly.",
  ]);
});

test("nothing is written for a run that nobody streams, or that its own process streams", async () => {
  const worker = await world.started((flock) => recalling(flock, (text, ctx) => ctx.stream(text)));
  const caller = await front();
  await caller.run(Message, "a", THREAD);
  const events = await collect(worker.stream(Message, "b", THREAD));
  expect(progressOf(events)).toEqual(["run:started", "b", "run:completed"]);
  expect(await relayedEntries()).toBe(0);
});

test("a repeated key rejoins the chunks, and one that cannot travel is warned of", async () => {
  const [started, heard] = [latch(), latch()];
  await world.started((flock) =>
    recalling(flock, async (_text, ctx) => {
      started.open();
      const ticking = setInterval(() => ctx.stream("tick"), 5);
      await heard.opened;
      clearInterval(ticking);
      ctx.stream(() => {});
    }),
  );
  const caller = await front();
  await caller.publish(Message, "a", { idempotencyKey: "k" });
  await started.opened;
  const events = [];
  for await (const event of caller.stream(Message, "a", { idempotencyKey: "k" })) {
    events.push(event);
    if (event.type === "run:chunk") heard.open();
  }
  expect([...new Set(progressOf(events))]).toEqual(["tick", "run:completed"]);
  expect(world.logged.join()).toMatch(/A chunk reaches another process only if/);
});

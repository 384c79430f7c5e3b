import { Context, flockType } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { withSql } from "../store/sql.js";
import { A, B, durableBoards, Out } from "./lives.js";

const newBoard = durableBoards();
const Old = flockType("Order", z.object({ total: z.number() }));
const named = z.object({ total: z.number(), buyer: z.string() });
const Stricter = flockType("Order", named);
const throwing = (message) => () => {
  throw new TypeError(message);
};
const Migrating = flockType("Order", named, {
  version: 2,
  migrate: throwing("no buyer for ann@example.com"),
});

function declare(flock, Order) {
  flock.agent("boss").consumes(Order).publishes(Out).askHuman();
  flock.agent("clerk").consumes(A).publishes(Out).askHuman();
  flock.agent("broken").consumes(Order).consumes(A).handle(throwing("boom"));
  flock
    .agent("join")
    .consumes(Order, B, { join: { by: (each) => each.total ?? each.n } })
    .handle(() => {});
  return flock;
}

/** A board with an order and a sound artifact, each in a request and a dead letter. The order also waits in a join. */
async function filledBoard() {
  const board = newBoard();
  const flock = declare(await board.restart(), Old);
  const order = await flock.publish(Old, { total: 1 }, { idempotencyKey: "k", metadata: { a: 1 } });
  await flock.publish(A, { n: 2 });
  await flock.runUntilIdle({ throwOnError: false });
  await board.restart();
  return { board, order };
}

const damage = (column) => (path) =>
  withSql(path, (db) => db.run(`UPDATE artifacts SET ${column} = '{"to' WHERE type = 'Order'`));

describe.each([
  ["a stale payload", Stricter, () => {}, /does not fit today's schema/],
  ["a migrate that throws", Migrating, () => {}, /no buyer/],
  ["a damaged payload", Old, damage("payload"), /is damaged/],
  ["damaged metadata", Old, damage("metadata"), /is damaged/],
])("%s", (_, Order, spoil, reason) => {
  const why = expect.stringMatching(reason);
  async function spoiled() {
    const { board, order } = await filledBoard();
    await spoil(board.path);
    return { flock: declare(await board.restart(), Order), order };
  }

  test("spoils its own request, which can be cancelled but not answered", async () => {
    const { flock, order } = await spoiled();
    const [bad, good] = await flock.requests();
    expect(bad.inputs).toMatchObject([{ id: order.id, payload: undefined, unreadable: why }]);
    expect(bad.inputs[0]).not.toHaveProperty("metadata");
    expect(good.inputs[0].payload).toEqual({ n: 2 });
    expect(good.inputs[0]).not.toHaveProperty("unreadable");
    await expect(flock.respond(bad.id, { ns: [] })).rejects.toThrow(reason);
    await flock.respond(good.id, { ns: [] });
    await flock.cancel(bad.correlationId);
    expect(await flock.requests()).toEqual([]);
  });

  test("spoils its own entry of waiting, explain and the HTML report", async () => {
    const { flock, order } = await spoiled();
    expect(await flock.waiting()).toMatchObject([
      { agent: "join", kind: "join", artifactIds: [order.id], unreadable: why },
      { agent: "boss" },
      { agent: "clerk" },
    ]);
    expect(await flock.explain(order.id)).toMatchObject([
      { agent: "boss", outcome: "waiting" },
      { agent: "broken", outcome: "failed" },
      { agent: "join", message: why },
    ]);
    expect(await htmlReport(flock)).toMatch(reason);
  });

  test("lets the flock open, and becomes a dead letter beside the others", async () => {
    const { flock, order } = await spoiled();
    const report = await flock.runUntilIdle({ throwOnError: false });
    expect(report.failures).toMatchObject([
      { agent: "join", error: { message: why }, inputs: [{ id: order.id }] },
    ]);
    const letters = await flock.deadLetters();
    expect(letters.map(({ agent }) => agent)).toEqual(["broken", "broken", "join"]);
    expect(letters[1].inputs[0].payload).toEqual({ n: 2 });
  });

  test("spoils its own artifact in the result of a repeated run()", async () => {
    const { flock, order } = await spoiled();
    const options = { idempotencyKey: "k", throwOnError: false };
    const result = await flock.run(Order, { total: 1, buyer: "shop" }, options);
    expect(result.artifacts[0]).toMatchObject({
      id: order.id,
      payload: undefined,
      unreadable: why,
    });
    expect(result.artifacts[1].payload.agent).toBe("broken");
    expect(() => result.get(Order)).toThrow(reason);
  });
});

test("a damaged artifact says so in lists of work, and is never read or exported as an empty one", async () => {
  const { board, order } = await filledBoard();
  await damage("payload")(board.path);
  const flock = declare(await board.restart(), Old);
  const entry = { id: order.id, payload: undefined, unreadable: expect.stringMatching(/damaged/) };
  expect((await flock.deadLetters())[0].inputs).toMatchObject([entry]);
  const refusal = { code: "store_format", message: expect.stringContaining(order.id) };
  await expect(flock.store.query()).rejects.toMatchObject(refusal);
  await expect(flock.store.getByType(Old)).rejects.toMatchObject(refusal);
  await expect(flock.store.exportJsonl(`${board.path}.jsonl`)).rejects.toMatchObject(refusal);
});

test("a redactor that throws spoils one request, and shows nothing that it was to hide", async () => {
  const { board } = await filledBoard();
  const redact = (value) => (value.total ? throwing(`cannot redact hunter2`)() : value);
  const contextProvider = { select: () => [], redact };
  const [bad, good] = await declare(await board.restart(0, { contextProvider }), Old).requests();
  expect(bad.inputs).toMatchObject([
    { payload: undefined, unreadable: expect.stringMatching(/redact\(\).*threw TypeError/) },
  ]);
  expect(JSON.stringify(bad)).not.toContain("hunter2");
  expect(good.inputs[0].payload).toEqual({ n: 2 });
});

test("the reason passes through the redactor", async () => {
  const { board } = await filledBoard();
  const contextProvider = Context.redacted({ patterns: [/ann@example\.com/] });
  const [bad] = await declare(await board.restart(0, { contextProvider }), Migrating).requests();
  expect(bad.inputs[0].unreadable).toContain("no buyer for [REDACTED]");
});

test("an answer without a JSON Schema spoils the schema of its request alone", async () => {
  const flock = await newBoard().restart();
  const amount = () => z.number().meta({ id: "amount" });
  const Sum = flockType("Sum", z.object({ net: amount(), tax: amount() }));
  flock.agent("odd").consumes(A).publishes(Sum).askHuman();
  flock.agent("plain").consumes(A).publishes(Out).askHuman();
  await flock.run(A, { n: 1 });
  const [odd, plain] = await flock.requests();
  expect(odd.schema).toEqual({ $comment: expect.stringMatching(/no JSON Schema.*amount/) });
  expect(plain.schema.required).toEqual(["ns"]);
  expect(await flock.respond(odd.id, { net: 1, tax: 0 })).toHaveLength(1);
});

import { FlockError, flockType, ValidationError } from "flock-agents";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { A, B, newFlock, record, rejection } from "./fixtures.js";

const Anything = flockType("Anything", z.unknown());
const Echo = flockType("Echo", z.unknown());

function cyclic() {
  const node = { children: [] };
  node.children.push(node, node);
  return node;
}

test("an invalid payload is refused with its type, path and reason, and nothing is stored", async () => {
  const flock = newFlock();
  const Cart = flockType("Cart", z.object({ lines: z.array(z.object({ price: z.number() })) }));
  const seen = record(flock.agent("till").consumes(Cart));
  const error = await rejection(flock.publish(Cart, { lines: [{ price: 1 }, { price: "2" }] }));
  expect(error).toBeInstanceOf(ValidationError);
  expect(error).toBeInstanceOf(FlockError);
  expect(error).toMatchObject({
    code: "invalid_payload",
    issues: [{ path: "lines[1].price" }],
    cause: expect.any(z.ZodError),
  });
  expect(error.message).toMatch(/Cart.*lines\[1\]\.price.*expected number/);
  expect(await flock.runUntilIdle()).toMatchObject({ published: 0 });
  expect([await flock.store.count(), seen]).toEqual([0, []]);
});

test.each([
  ["a cycle", cyclic, /cyclic/],
  ["a function", () => ({ run() {} }), /run: a function/],
  ["a class instance", () => ({ at: [new AbortController()] }), /at\[0\].*AbortController/],
  ["a promise", () => ({ value: Promise.resolve() }), /await/],
])("a payload with %s is refused, from the host and from an agent", async (_, make, message) => {
  const flock = newFlock();
  flock.agent("maker").consumes(A).publishes(Anything).handle(make);
  await expect(flock.publish(Anything, make())).rejects.toThrow(message);
  await expect(flock.publish(A, { n: 1 }, { metadata: make() })).rejects.toThrow(message);
  await expect(flock.run(A, { n: 1 })).rejects.toThrow(message);
  expect(await flock.store.count({ type: Anything })).toBe(0);
});

test.each([{ depth: 1 }, { depth: 1e6 }, { payloadBytes: Infinity, depth: Infinity }])(
  "a cycle is refused with a FlockError whatever the limits (%#)",
  async (limits) => {
    const publish = async () => newFlock({ limits }).publish(Anything, cyclic());
    await expect(publish()).rejects.toBeInstanceOf(FlockError);
  },
);

test("an object used twice is no cycle", async () => {
  const shared = { n: 1 };
  expect((await newFlock().publish(Anything, [shared, shared])).payload).toEqual([shared, shared]);
});

describe("keys such as __proto__ stay data", () => {
  const text =
    '{"__proto__":{"admin":true},"constructor":{"prototype":{"admin":true}},"toString":1}';

  test.each([
    ["unknown", z.unknown()],
    ["record", z.record(z.string(), z.unknown())],
    ["loose object", z.looseObject({})],
  ])("in a schema that is %s", async (_, schema) => {
    const flock = newFlock();
    const Data = flockType("Data", schema);
    flock
      .agent("echo")
      .consumes(Data)
      .publishes(Echo)
      .handle((data) => data);
    const result = await flock.run(Data, JSON.parse(text), { metadata: JSON.parse(text) });
    for (const data of [...result.get(Echo), result.artifacts[0].metadata]) {
      expect(JSON.stringify(data)).toBe(text);
      expect(data.admin).toBeUndefined();
    }
    expect({}.admin).toBeUndefined();
  });

  test("as names of types, agents, workflows and keys", async () => {
    const flock = newFlock();
    const Proto = flockType("__proto__", z.string());
    const Constructor = flockType("constructor", z.string());
    const seen = record(
      flock.agent("__proto__").consumes(Proto, Constructor, { join: { by: (key) => key } }),
    );
    await flock.publish(Proto, "__proto__", {
      correlationId: "__proto__",
      idempotencyKey: "__proto__",
    });
    await flock.run(Constructor, "__proto__");
    expect(seen).toEqual([["__proto__", "__proto__"]]);
  });
});

test.each([
  [{ tag: ["x"] }, /"tag".*"tags"/],
  [{ tags: "x" }, /tags/],
  [{ correlationId: "" }, /correlationId/],
  [{ idempotencyKey: 7 }, /idempotencyKey/],
  [{ metadata: [] }, /metadata/],
  [null, /publish\(\)/],
])("the publish options %j are refused", async (options, message) => {
  const error = await rejection(newFlock().publish(A, { n: 1 }, options));
  expect(error).toMatchObject({
    code: "invalid_argument",
    message: expect.stringMatching(message),
  });
});

test("a payload in place of a type is refused with the fix", async () => {
  await expect(newFlock().publish({ n: 1 })).rejects.toThrow(/flockType\(\)/);
});

test.each([
  ["a string", "oops"],
  ["undefined", undefined],
  ["null", null],
  ["a symbol", Symbol("oops")],
  ["a cyclic object", cyclic()],
  ["an object without a prototype", Object.create(null)],
])("a handler that throws %s fails its run with that as the cause", async (_, thrown) => {
  const flock = newFlock();
  flock
    .agent("odd")
    .consumes(A)
    .publishes(B)
    .handle(() => Promise.reject(thrown));
  await flock.publish(A, { n: 1 });
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect(failures).toHaveLength(1);
  expect(failures[0].error).toBeInstanceOf(FlockError);
  expect(failures[0].error.cause).toBe(thrown);
});

test.each([
  ["a number for a code", { code: 42 }],
  ["no text for a message", { message: { text: "deep" }, name: undefined }],
  ["a huge message", { message: "x".repeat(20_000_000) }],
])("an Error with %s still makes a dead letter and a valid WorkflowError", async (_, fields) => {
  const flock = newFlock();
  flock
    .agent("odd")
    .consumes(A)
    .handle(() => Promise.reject(Object.assign(new Error(), fields)));
  await flock.run(A, { n: 1 }, { throwOnError: false });
  const [{ payload }] = await flock.store.query({ type: "WorkflowError" });
  expect([payload.name, payload.code, payload.message].map((each) => typeof each)).toEqual(
    Array(3).fill("string"),
  );
  expect(payload.message.length).toBeLessThan(16 * 1024 * 1024);
  expect(await flock.deadLetters()).toHaveLength(1);
});

import { flockType, Visibility } from "flock-agents";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { A, B, newFlock, range } from "../core/fixtures.js";

const Anything = flockType("Anything", z.unknown());
const limits = { payloadBytes: 100_000 };
const names = range(1000).map((index) => `${index}`.padEnd(200, "x"));

test.each([
  ["a URL", new URL(`https://example.com/${"x".repeat(100_000)}`), {}],
  ["a bigint", { big: -(1n << 900_000n) }, {}],
  ["a key", { ["語".repeat(40_000)]: 1 }, {}],
  ["tags", 1, { tags: names }],
  ["a visibility", 1, { visibility: Visibility.private(names) }],
])("limits.payloadBytes counts %s", async (_, payload, options) => {
  const refused = newFlock({ limits }).publish(Anything, payload, options);
  await expect(refused).rejects.toMatchObject({ code: "limit_exceeded" });
  expect((await newFlock().publish(Anything, payload, options)).seq).toBe(1);
});

test.each([
  ["tags", { tags: () => names }],
  ["visibility", { visibility: () => Visibility.private(names) }],
])("an output's computed %s are bounded too", async (_, options) => {
  const flock = newFlock({ limits });
  flock
    .agent("a")
    .consumes(A)
    .publishes(B, options)
    .handle((item) => item);
  await flock.run(A, { n: 1 }, { throwOnError: false });
  expect(await flock.runs()).toMatchObject([{ error: { code: "limit_exceeded" } }]);
});

const row = z.object({ a: z.string(), b: z.string() });
const rows = range(20_000).map(() => ({}));

test.each([
  ["a list", z.array(row), rows, "[0].a"],
  ["a list with a refinement", z.array(row.refine(async () => true)), rows, "[0].a"],
  ["a record", z.record(z.string(), row), { ...rows }, "0.a"],
  ["failed checks", z.array(z.string().min(1)), rows.map(() => ""), "[0]"],
])("a large invalid payload lists only its first issues: %s", async (_, schema, payload, path) => {
  const error = await newFlock()
    .publish(flockType("Rows", schema), payload)
    .catch((thrown) => thrown);
  expect(error.code).toBe("invalid_payload");
  expect(error.issues[0].path).toBe(path);
  expect(error.issues.length).toBeLessThanOrEqual(100);
  expect(error.cause.issues.length).toBeLessThanOrEqual(100);
});

test("a large record is refused at its first wrong entries, and a valid one passes whole", async () => {
  let reads = 0;
  const value = z.object({
    a: z.string({ error: () => `wrong ${++reads}` }),
    n: z.int().default(1),
  });
  const Table = flockType(
    "Table",
    z.object({ by: z.record(z.string(), value), more: z.record(z.string(), value).optional() }),
  );
  const publish = (each) => newFlock().publish(Table, { by: { ...rows.map(each) } });
  const error = await publish((_, at) => (at < 5000 ? { a: "" } : {})).catch((thrown) => thrown);
  expect(error.issues[0].path).toBe("by.5000.a");
  expect(reads).toBeLessThan(100);
  const { payload } = await publish(() => ({ a: "" }));
  expect(payload).toStrictEqual({ by: { ...rows.map(() => ({ a: "", n: 1 })) } });
  await expect(newFlock().publish(Table, { more: payload.by })).rejects.toThrow(/by: /);
});

test("a small invalid payload lists all its issues", async () => {
  const refused = newFlock().publish(flockType("Rows", z.array(row)), rows.slice(0, 200));
  expect((await refused.catch((thrown) => thrown)).issues).toHaveLength(400);
});

test("a large list ends at the first item that fails a check, and a valid one passes whole", async () => {
  const item = z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("mail"), to: z.email() }),
    z.object({ kind: z.literal("note"), text: z.string().trim().min(1), n: z.int().default(1) }),
  ]);
  const Items = flockType("Items", z.array(item));
  const publish = (each) =>
    newFlock().publish(
      Items,
      rows.map(() => each),
    );
  for (const bad of [
    { kind: "mail", to: "" },
    { kind: "note", text: "" },
  ])
    expect((await publish(bad).catch((thrown) => thrown)).issues).toHaveLength(1);
  const { payload } = await publish({ kind: "note", text: " a " });
  expect(payload).toEqual(rows.map(() => ({ kind: "note", text: "a", n: 1 })));
});

class Upload {
  constructor(readonly rows: unknown[]) {}
}

describe("zod builds few issues for", () => {
  let built = 0;
  const counted = { error: () => `wrong ${++built}` };
  const text = z.string(counted).min(1, counted);
  const item = z.object({ a: text });
  const tree = z.object({
    a: text,
    get children() {
      return z.array(tree).optional();
    },
  });
  const lazy = z.lazy(() => z.object({ a: text, children: z.array(lazy).optional() }));
  const empty = rows.map(() => ({ a: "" }));
  const passes = () => true;
  const fields = Object.fromEntries(range(50).map((at) => [`f${at}`, text]));

  test.each([
    ["a record of refined values", z.record(z.string(), item.refine(passes)), { ...rows }, "0.a"],
    ["a refined record", z.record(z.string(), item).refine(passes), { ...rows }, "0.a"],
    ["an intersected record", z.record(z.string(), item).and(z.object({})), { ...rows }, "0.a"],
    ["a record's keys", z.record(z.string().min(9, counted), z.any()), { ...rows }, "0"],
    ["a refined list", z.array(item).refine(passes), empty, "[0].a"],
    ["failed refinements", z.array(z.any().refine(() => false, counted)), rows, "[0]"],
    ["unknown keys", z.array(z.strictObject({}, counted)), empty, "[0]"],
    ["a catchall", z.object({}).catchall(item), { ...empty }, "0.a"],
    ["a recursive schema", tree, { a: "a", children: empty }, "children[0].a"],
    ["a lazy schema", lazy, { a: "a", children: empty }, "children[0].a"],
    ["a class instance", z.object({ rows: z.array(item) }), new Upload(rows), "rows[0].a"],
    ["many missing fields", z.array(z.object(fields)), rows.slice(0, 9000), "[0].f0"],
    [
      "a text that a transform unpacks",
      z.preprocess((json: string) => JSON.parse(json), z.array(item)),
      JSON.stringify([...empty, ...empty]),
      "[0].a",
    ],
  ])("%s", async (_, schema, payload, path) => {
    built = 0;
    const refused = newFlock().publish(flockType("Rows", schema), payload);
    expect((await refused.catch((thrown) => thrown)).issues[0].path).toBe(path);
    expect(built).toBeLessThan(100);
  });
});

test("a large valid payload is parsed as zod parses it, and each refinement runs once", async () => {
  let calls = 0;
  const node = z.object({
    n: z.int().default(1),
    get next() {
      return node.optional();
    },
  });
  const value = z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("node"), node }).refine(() => ++calls),
    z.object({ kind: z.literal("text"), text: z.string().transform(async (text) => text.length) }),
  ]);
  const schema = z.object({
    by: z.record(z.string().toUpperCase(), value.optional()).refine((by) => "K0" in by),
    pairs: z.array(z.strictObject({ a: z.int().min(0) }).and(z.strictObject({ b: z.int() }))),
    some: z.partialRecord(z.enum(["x", "y"]), z.tuple([z.int()], z.string().min(1).catch("?"))),
  });
  const kinds = [{ kind: "node", node: { next: {} } }, { kind: "text", text: "abc" }, undefined];
  const by = Object.fromEntries(range(6000).map((at) => [`k${at}`, kinds[at % 3]]));
  const given = { by, pairs: [{ a: 1, b: 2 }], some: { x: [1, "", "a"] } };
  const publish = (payload) => newFlock().publish(flockType("Mixed", schema), payload);
  const { payload } = await publish(given);
  expect(calls).toBe(2000);
  expect(payload).toStrictEqual(await schema.parseAsync(given));
  const { k0, ...others } = by;
  await expect(publish({ ...given, by: others })).rejects.toThrow(/by: Invalid input/);
});

test("an error's message does not list every unknown key", async () => {
  const refused = newFlock().publish(flockType("Empty", z.strictObject({})), { ...rows });
  expect((await refused.catch((thrown) => thrown)).message.length).toBeLessThan(5000);
});

describe("beside a large field", () => {
  const publish = async (schema, value) => {
    const Large = flockType("Large", z.object({ rows: z.array(z.any()), value: schema }));
    return (await newFlock().publish(Large, { rows, value })).payload.value;
  };

  test("a catch function sees every issue", async () => {
    const withoutWrong = ({ value, issues }) =>
      value.filter((_, at) => !issues.some(({ path }) => path[0] === at));
    const schema = z.array(z.number().min(5)).catch(withoutWrong);
    expect(await publish(schema, [1, 7, 2, 8, 3])).toEqual([7, 8]);
  });

  test("the refinement of a record's keys runs once for each", async () => {
    let calls = 0;
    const schema = z.record(
      z.string().refine(() => ++calls),
      z.number(),
    );
    await publish(schema, { ...range(12) });
    expect(calls).toBe(12);
  });

  test("a wrong value is refused though a later key takes its place", async () => {
    const schema = z.record(z.string().toLowerCase(), z.number());
    await expect(publish(schema, { A: "wrong", a: 1 })).rejects.toThrow(/value\.A/);
  });
});

import { flockType, Visibility } from "flock-agents";
import { expect, test } from "vitest";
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

import { flockType } from "flock-agents";
import { z } from "zod";

/** `example` is the value as plain JSON; `parsed` is what the agent must publish, where that differs. */
interface Row {
  name: string;
  schema: z.ZodType;
  example: unknown;
  parsed: unknown;
  /** The dialects whose strict mode cannot hold it. */
  loose: string[];
}

const root = (name, schema, example, parsed = example, loose = []): Row => ({
  name,
  schema,
  example,
  parsed,
  loose,
});
const field = (name, schema, example, parsed = example, loose = []) =>
  root(name, z.object({ v: schema }), { v: example }, { v: parsed }, loose);
const looseOn = (loose, row: Row): Row => ({ ...row, loose });
const BOTH = ["openai", "anthropic"];
const many = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`f${i}`, value]));
const nest = (levels, wrap, core) => (levels === 0 ? core : wrap(nest(levels - 1, wrap, core)));

const Cat = z.object({ kind: z.literal("cat"), lives: z.int().optional() });
const Dog = z.object({ kind: z.literal("dog"), born: z.date() });
const Address = z.object({ city: z.string() }).meta({ id: "Address" });
const Wide = z.object(many(45, z.string().describe("A word")));
const Tree = z.object({
  name: z.string(),
  note: z.string().optional(),
  get kids() {
    return z.array(Tree.describe("A subtree"));
  },
});
const Expression = z.lazy(() =>
  z.union([z.number(), z.object({ op: z.enum(["+", "*"]), left: Expression, right: Expression })]),
);
const Node = z.lazy(() =>
  z
    .object({ id: z.string() })
    .and(z.union([z.object({ leaf: z.boolean() }), z.object({ kids: z.array(Node) })])),
);
const Team = z.object({
  get members() {
    return z.array(Member);
  },
});
const Member = z.object({ name: z.string(), leads: Team.optional() });
const when = "2030-01-31T09:30:00.000Z";

export const TABLE: Row[] = [
  root("scalars", z.object({ s: z.string(), n: z.number(), b: z.boolean() }), {
    s: "é😀",
    n: 1.5,
    b: true,
  }),
  root("empty object", z.object({}), {}),
  root("strict object", z.strictObject({ a: z.string(), b: z.string().optional() }), { a: "x" }),
  root("odd keys", z.object({ "a b": z.string(), constructor: z.int(), $ref: z.string() }), {
    "a b": "x",
    constructor: 1,
    $ref: "y",
  }),
  field("nested optional", z.array(z.object({ tags: z.array(z.string()).optional() })), [
    {},
    { tags: ["a"] },
  ]),
  root(
    "default and optional",
    z.object({ n: z.number().default(5), t: z.string().optional() }),
    {},
    { n: 5 },
  ),
  root("prefault", z.object({ n: z.string().trim().prefault(" a ") }), {}, { n: "a" }),
  field("nullable", z.string().nullable(), null),
  field("nullish", z.string().nullish(), null),
  field("nullable with default", z.number().nullable().default(5), null),
  field("catch", z.number().catch(0), 3),
  field("readonly and branded", z.array(z.string().brand("Id")).readonly(), ["a"]),
  field("enum", z.enum(["red", "green"]), "green"),
  field("numeric enum", z.enum({ Low: 1, High: 2 }), 2),
  field("mixed literals", z.literal(["a", 1, true, null]), 1),
  field("template literal", z.templateLiteral([z.int(), "px"]), "12px"),
  field("integer bounds", z.int().min(1).max(5), 4),
  field("exclusive bounds and step", z.number().gt(0).lt(10).multipleOf(0.5), 2.5),
  field("string length", z.string().min(1).max(5), "abc"),
  field("array length", z.array(z.string()).min(2).max(5), ["a", "b"]),
  field("email", z.email(), "a@example.com"),
  field("url", z.url(), "https://example.com/a"),
  field("uuid", z.uuidv4(), "3f2b8c1e-5d4a-4b6f-9a7c-1e2d3c4b5a69"),
  field("ISO formats", z.tuple([z.iso.datetime(), z.iso.date(), z.iso.time(), z.iso.duration()]), [
    when,
    "2030-01-31",
    "09:30:00",
    "PT5M",
  ]),
  field("network formats", z.tuple([z.hostname(), z.ipv4(), z.ipv6(), z.cidrv4()]), [
    "example.com",
    "192.0.2.1",
    "2001:db8::1",
    "192.0.2.0/24",
  ]),
  field("other formats", z.tuple([z.base64(), z.ulid(), z.e164()]), [
    "aGk=",
    "01ARZ3NDEKTSV4RRFFQ69G5FAV",
    "+15555550100",
  ]),
  field("pattern", z.string().regex(/^[A-Z]{3}-\d+$/), "ABC-12"),
  field("lookaround", z.string().regex(/^(?!x)\w+$/), "yes"),
  field("pattern with a flag", z.string().regex(/^abc$/i), "ABC"),
  field("prefix and suffix", z.string().startsWith("a.").endsWith("z"), "a.to z"),
  field("date", z.date().min(new Date("2020-01-01")), when, new Date(when)),
  field("coerced date", z.coerce.date(), when, new Date(when)),
  field("bigint", z.bigint().positive(), "9007199254740993", 9007199254740993n),
  field("URL object", z.instanceof(URL), "https://example.com/", new URL("https://example.com/")),
  field("set", z.set(z.string()).min(1), ["a", "b"], new Set(["a", "b"])),
  field("map", z.map(z.int(), z.date()), [{ key: 1, value: when }], new Map([[1, new Date(when)]])),
  field("record", z.record(z.string(), z.number()), { a: 1, b: 2 }),
  field("record of records", z.record(z.string(), z.record(z.string(), Cat)), {
    a: { b: { kind: "cat" } },
  }),
  field("record with enum keys", z.record(z.enum(["x", "y"]), z.number()), { x: 1, y: 2 }),
  field("partial record", z.partialRecord(z.enum(["x", "y"]), z.number()), { y: 2 }),
  field("tuple", z.tuple([z.string(), z.date()]), ["a", when], ["a", new Date(when)]),
  field("tuple with an optional end", z.tuple([z.string(), z.number().optional()]), ["a"]),
  field("tuple with a rest", z.tuple([z.string()], z.number()), ["a", 1, 2]),
  field("union of scalars", z.union([z.string(), z.number()]), 3),
  field(
    "union of objects",
    z.union([z.object({ a: z.string() }), z.object({ b: z.number(), c: z.date().optional() })]),
    { b: 1 },
  ),
  field(
    "union of a list and a record",
    z.union([z.array(z.string()), z.record(z.string(), z.int())]),
    { a: 1 },
  ),
  field(
    "discriminated union",
    z.discriminatedUnion("kind", [Cat, Dog]),
    { kind: "dog", born: when },
    { kind: "dog", born: new Date(when) },
  ),
  field("intersection", z.object({ a: z.string() }).and(z.object({ b: z.int().optional() })), {
    a: "x",
  }),
  field(
    "transform",
    z.string().transform((text) => text.length),
    "four",
    4,
  ),
  field(
    "async transform",
    z.number().transform(async (n) => n * 2),
    2,
    4,
  ),
  field(
    "preprocess",
    z.preprocess((value) => String(value).trim(), z.string()),
    "a",
  ),
  field("pipe", z.string().trim().pipe(z.email()), "a@example.com"),
  field(
    "codec",
    z.codec(z.iso.datetime(), z.date(), { decode: (s) => new Date(s), encode: (d) => d.toJSON() }),
    when,
    new Date(when),
  ),
  field(
    "own words as boolean",
    z
      .string()
      .transform((word) => word === "yes")
      .pipe(z.boolean()),
    "yes",
    true,
  ),
  field("piped list", z.array(z.string()).pipe(z.array(z.coerce.number())), ["1"], [1]),
  field(
    "piped object",
    z
      .object({ n: z.string().transform(Number).optional() })
      .pipe(z.object({ n: z.number().optional() })),
    { n: "1" },
    { n: 1 },
  ),
  field("record with numeric keys", z.record(z.number(), z.string()), { 1: "a" }),
  field("record with patterned keys", z.record(z.string().regex(/^[a-z]+$/), z.int()), { a: 1 }),
  field("text or nothing", z.email().optional().or(z.literal("")), ""),
  root(
    "partial object",
    Dog.partial().extend({ tags: z.array(z.string()).default([]) }),
    {},
    { tags: [] },
  ),
  field("string as boolean", z.stringbool(), "true", true),
  field(
    "refinement",
    z.int().refine((n) => n % 2 === 0, "must be even"),
    4,
  ),
  root(
    "refinement across fields",
    z.object({ from: z.int(), to: z.int() }).refine(({ from, to }) => from < to),
    { from: 1, to: 2 },
  ),
  root("described reference", z.object({ billing: Address.describe("billing"), home: Address }), {
    billing: { city: "A" },
    home: { city: "B" },
  }),
  root("large part used twice", z.object({ a: Wide, b: Wide.describe("The second") }), {
    a: many(45, "x"),
    b: many(45, "y"),
  }),
  root("field that cannot be there", z.object({ a: z.string(), b: z.never().optional() }), {
    a: "x",
  }),
  root("boolean root", z.boolean(), false),
  root("string root", z.string(), "text"),
  root("array root", z.array(Cat), [{ kind: "cat", lives: 9 }]),
  root("record root", z.record(z.string(), z.boolean()), { a: true }),
  root("union root", z.union([Cat, z.string()]), { kind: "cat" }),
  root("discriminated union root", z.discriminatedUnion("kind", [Cat, Dog]), { kind: "cat" }),
  looseOn(
    ["anthropic"],
    root("recursive root", Tree, { name: "a", kids: [{ name: "b", kids: [] }] }),
  ),
  looseOn(
    ["anthropic"],
    root("recursive union", Expression, {
      op: "+",
      left: 1,
      right: { op: "*", left: 2, right: 3 },
    }),
  ),
  looseOn(
    ["anthropic"],
    root("recursive intersection", Node, { id: "a", kids: [{ id: "b", leaf: true }] }),
  ),
  looseOn(
    ["anthropic"],
    root("mutual recursion", Team, {
      members: [{ name: "a", leads: { members: [{ name: "b" }] } }],
    }),
  ),
  looseOn(["anthropic"], field("any JSON", z.json(), { a: [1, { b: null }] })),
  looseOn(
    ["anthropic"],
    root("17 nullable fields", z.object(many(17, z.int().nullable())), many(17, 1)),
  ),
  looseOn(
    ["anthropic"],
    root("25 optional fields", z.object(many(25, z.int().optional())), { f3: 1 }),
  ),
  looseOn(
    ["openai"],
    root(
      "12 levels",
      nest(12, (a) => z.object({ a }), z.int()),
      nest(12, (a) => ({ a }), 1),
    ),
  ),
  looseOn(["openai"], field("1,001 enum values", z.enum(Object.keys(many(1001, 0))), "f1000")),
  looseOn(BOTH, field("unknown", z.unknown(), { a: [1] })),
  looseOn(BOTH, root("loose object", z.looseObject({ a: z.string() }), { a: "x", more: 1 })),
  looseOn(
    BOTH,
    root(
      "catchall",
      z.object({ a: z.string() }).catchall(z.date()),
      { a: "x", b: when },
      { a: "x", b: new Date(when) },
    ),
  ),
];

const Example = flockType("Example", z.object({ example: z.unknown() }));

/** Has the flock's model restate a row's example under the row's schema. */
export function restate(flock, { schema, example }: Row) {
  const agent = flock
    .agent("copyist")
    .description("Give the value of `example` as your answer, exactly. Add no field that it lacks.")
    .consumes(Example)
    .publishes(flockType("Copy", schema));
  return flock.invoke(agent, { example });
}

import { Flock, flockType } from "flock-agents";
import { fakeEngine, scriptedEngine } from "flock-agents/testing";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { TABLE } from "./schema-table.js";
import { Answer, Question } from "./setup.js";

function invent(schema, seed, text = "?", options = {}) {
  const flock = new Flock({ engine: fakeEngine({ seed }) });
  const agent = flock.agent("a").consumes(Question).publishes(flockType("Out", schema), options);
  return flock.invoke(agent, { text });
}

describe("fakeEngine", () => {
  const more = [
    [
      "narrow numbers",
      z.tuple([
        z.number().gt(0).lt(0.001),
        z.int().gt(5).lt(7),
        z.int().max(-500),
        z.int().min(1e9),
      ]),
    ],
    [
      "exact lengths",
      z.tuple([
        z.string().length(2),
        z.string().min(200),
        z.string().max(0),
        z.string().uppercase().length(3),
      ]),
    ],
    [
      "coded formats",
      z.tuple([
        z.jwt(),
        z.base64url(),
        z.emoji(),
        z.nanoid(),
        z.cuid2(),
        z.iso.datetime({ precision: 0 }),
      ]),
    ],
    ["many refinements", z.array(z.int().refine((n) => n % 7 === 0)).length(30)],
    ["a number in a string", z.string().pipe(z.coerce.number())],
    ["a full set", z.set(z.enum(["a", "b", "c"])).size(3)],
  ].map(([name, schema]) => ({ name, schema }));

  // The run fails unless its output passes the schema.
  it.each([...TABLE, ...more])("makes up valid data for: $name", async ({ schema }) => {
    for (let seed = 0; seed < 10; seed++) await expect(invent(schema, seed)).resolves.toBeDefined();
  });

  it("depends on the seed and the input alone, and says that it is fake", async () => {
    const schema = z.object({ summary: z.string(), score: z.number() });
    const first = await invent(schema, 1);
    expect(first.summary).toMatch(/^fake summary \d+$/);
    expect(await invent(schema, 1)).toEqual(first);
    expect(await invent(schema, 2)).not.toEqual(first);
    expect(await invent(schema, 1, "other")).not.toEqual(first);
  });

  it("fans out", async () => {
    expect(new Set(await invent(z.uuid(), 1, "?", { fanOut: 8 })).size).toBe(8);
  });

  it("names a refinement that it cannot meet", async () => {
    const schema = z.object({ word: z.string().refine((word) => word === "sesame") });
    await expect(invent(schema, 1)).rejects.toThrow(
      /could not make up a valid Out.*scriptedEngine.*word/,
    );
  });
});

describe("scriptedEngine", () => {
  it("returns, throws and computes in order, then runs out", async () => {
    const boom = new Error("boom");
    const engine = scriptedEngine([
      { n: 1 },
      boom,
      ({ input }) => ({ n: input.text.length }),
      { n: "x" },
    ]);
    const flock = new Flock();
    const agent = flock.agent("a").consumes(Question).publishes(Answer);
    const ask = (text) => flock.invoke(agent, { text }, { engine });

    expect(await ask("a")).toEqual({ n: 1 });
    await expect(ask("b")).rejects.toBe(boom);
    expect(await ask("ccc")).toEqual({ n: 3 });
    await expect(ask("d")).rejects.toMatchObject({ code: "invalid_output" });
    await expect(ask("e")).rejects.toThrow('no step left for agent "a"');
    expect(engine.calls.map(({ input }) => input.text)).toEqual(["a", "b", "ccc", "d", "e"]);
  });

  it("keeps a script for each agent", async () => {
    const flock = new Flock({ engine: scriptedEngine({ b: [{ n: 2 }], a: [{ n: 1 }] }) });
    for (const name of ["a", "b"]) flock.agent(name).consumes(Question).publishes(Answer);
    await flock.run(Question, { text: "?" });
    expect(await flock.store.getByType(Answer, { producedBy: "b" })).toEqual([{ n: 2 }]);
  });

  it("refuses an output in place of a script", () => {
    expect(() => scriptedEngine({ n: 1 })).toThrow("an array of steps");
  });
});

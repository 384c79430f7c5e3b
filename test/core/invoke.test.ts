import { flockType, ValidationError } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, C, items, newFlock, record, rejection } from "./fixtures.js";

const [one, two] = [{ n: 1 }, { n: 2 }];

test.each([
  [[A], one],
  [
    [A, B],
    [one, two],
  ],
  [[A, { batch: { size: 9 } }], items(3)],
  [
    [A, B, { batch: { size: 9 } }],
    [
      [one, two],
      [two, one],
    ],
  ],
])("it takes the handler's input shape (%#)", async (declaration, input) => {
  const flock = newFlock();
  const seen = record(flock.agent("any").consumes(...declaration));
  await flock.invoke("any", input);
  expect(seen).toEqual([input]);
});

test("it finds the subscription that an input fits", async () => {
  const flock = newFlock();
  const Word = flockType("Word", z.string().trim());
  const agent = flock.agent("either").consumes(A).consumes(Word).consumes(A, B);
  const seen = record(agent);
  for (const input of [" hi ", one, [one, two]]) await flock.invoke(agent, input);
  expect(seen).toEqual(["hi", one, [one, two]]);
  await expect(flock.invoke(agent, 7)).rejects.toThrow(/no A or Word or \[A, B\]/);
});

test("it returns the output shape, after the output rules", async () => {
  const flock = newFlock();
  const Padded = flockType("Padded", z.object({ n: z.number().default(7) }));
  const agent = flock
    .agent("maker")
    .consumes(A)
    .publishes(Padded)
    .publishes(C, { fanOut: 3, where: ({ n }) => n > 0 })
    .handle(({ n }) => (n > 0 ? [{}, items(n)] : null));
  expect(await flock.invoke(agent, { n: 3 })).toEqual([{ n: 7 }, [one, two]]);
  expect(await flock.invoke(agent, { n: 0 })).toBeUndefined();
  await expect(flock.invoke(agent, two)).rejects.toMatchObject({ code: "invalid_output" });
});

test.each([
  [[A], { n: "1" }, /A input for agent "strict": n:/],
  [[A, B], [one], /\[A, B\]/],
  [[A, B], [one, {}], /B input/],
  [[A, { batch: { size: 2 } }], [], /non-empty A\[\]/],
])("it refuses a wrong input before the handler runs (%#)", async (declaration, input, message) => {
  const flock = newFlock();
  const seen = record(flock.agent("strict").consumes(...declaration));
  const error = await rejection(flock.invoke("strict", input));
  expect(error).toBeInstanceOf(ValidationError);
  expect(error.message).toMatch(message);
  expect(seen).toEqual([]);
});

test("it touches neither the board nor other agents, unless publishOutputs is set", async () => {
  const flock = newFlock();
  const agent = flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a, { trigger }) => (trigger.type === "invoke" ? a : null));
  const seen = record(flock.agent("other").consumes(A).consumes(B));
  await flock.invoke(agent, one);
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, published: 0 });
  await flock.invoke(agent, two, { publishOutputs: true });
  await flock.runUntilIdle();
  expect(await flock.store.query()).toMatchObject([
    { type: "B", payload: two, producedBy: "copy", parents: [] },
  ]);
  expect(seen).toEqual([two]);
});

test.each([new TypeError("mine"), "a string"])(
  "the error %s reaches the caller as it is, and leaves no trace",
  async (thrown) => {
    const flock = newFlock();
    const agent = flock
      .agent("faulty")
      .consumes(A)
      .handle(() => Promise.reject(thrown));
    expect(await rejection(flock.invoke(agent, one))).toBe(thrown);
    expect(await flock.runUntilIdle()).toMatchObject({ failures: [], published: 0 });
    expect(await flock.deadLetters()).toEqual([]);
  },
);

test("an engine stands in for that call only", async () => {
  const flock = newFlock();
  const agent = flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  expect(await flock.invoke(agent, one, { engine: { evaluate: () => two } })).toEqual(two);
  expect(await flock.invoke(agent, one)).toEqual(one);
});

test("a handler may invoke another agent, even with one slot", async () => {
  const flock = newFlock({ concurrency: 1 });
  const inner = flock
    .agent("inner")
    .consumes(C)
    .publishes(B)
    .handle((c) => c);
  flock
    .agent("outer")
    .consumes(A)
    .publishes(B)
    .handle((a) => flock.invoke(inner, a));
  expect((await flock.run(A, one)).get(B)).toEqual([one]);
});

test("an unknown agent, or another flock's, is refused", async () => {
  const flock = newFlock();
  flock.agent("copy").consumes(A);
  await expect(flock.invoke("cpoy", one)).rejects.toMatchObject({ code: "not_found" });
  await expect(flock.invoke(newFlock().agent("copy").consumes(A), one)).rejects.toThrow(
    /another flock/,
  );
});

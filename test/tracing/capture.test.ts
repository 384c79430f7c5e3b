import fc from "fast-check";
import { flockType } from "flock-agents";
import { expect, it, vi } from "vitest";
import { z } from "zod";
import { setup } from "../engine/setup.js";
import { Bugs, Code, chain, hostSdk, named, testFlock } from "./sdk.js";

const tracing = { capturePayloads: true };
const Anything = flockType("Anything", z.object({ value: z.any() }));
const everything = (spans) => JSON.stringify(spans.map(({ attributes }) => attributes));

function capturer() {
  const spans = hostSdk();
  const { flock } = testFlock({ tracing });
  return async (value) => {
    await flock.publish(Anything, { value });
    return spans.at(-1).attributes["flock.payload"] as string;
  };
}

it.each([
  [undefined, undefined, false],
  [true, undefined, true],
  [undefined, "true", true],
  [false, "true", false],
])(
  "with capturePayloads %s and FLOCK_TRACE_PAYLOADS %s captures: %s",
  async (capturePayloads, variable, captures) => {
    vi.stubEnv("FLOCK_TRACE_PAYLOADS", variable);
    const spans = hostSdk();
    const { flock } = testFlock({ tracing: { capturePayloads } });
    chain(flock);
    await flock.run(Code, { n: 1 });
    const [publish, run] = spans.map(({ attributes }) => attributes);
    expect([publish["flock.payload"], run["flock.input"], run["flock.output"]]).toEqual(
      captures ? ['{"n":1}', '[{"n":1}]', '[{"n":1}]'] : [undefined, undefined, undefined],
    );
  },
);

it("captures prompts and replies", async () => {
  const spans = hostSdk();
  await (await setup("chat", [{ answer: { n: 42 } }], { tracing })).ask("How far?");
  expect(named(spans, "chat fake")[0].attributes).toMatchObject({
    "gen_ai.input.messages": expect.stringContaining("How far?"),
    "gen_ai.output.messages": expect.stringContaining("42"),
  });
});

it("writes what JSON lacks", async () => {
  const value = [
    2n ** 70n,
    new Uint8Array(9),
    new Map([[1, new Set(["a"])]]),
    new Date(0),
    undefined,
  ];
  expect(JSON.parse(await capturer()(value)).value).toEqual([
    "1180591620717411303424",
    "[9 bytes]",
    [[1, ["a"]]],
    "1970-01-01T00:00:00.000Z",
    null,
  ]);
});

it("cuts any payload to valid JSON of about 4,096 characters, and leaves a small one whole", async () => {
  const capture = capturer();
  const text = fc
    .tuple(fc.constantFrom("a", "\0", "😀", '"'), fc.nat(9000))
    .map(([unit, count]) => unit.repeat(count));
  const big = fc.oneof(text, fc.dictionary(text, text), fc.array(fc.jsonValue(), { size: "+1" }));
  const holds = async (value) => {
    const captured = await capture(value);
    const whole = JSON.stringify({ value });
    expect(captured.length).toBeLessThan(4300);
    expect(JSON.parse(captured)).toHaveProperty("value");
    expect(captured).not.toMatch(/\\ud83d/);
    if (whole.length < 2000 && !captured.includes("…")) expect(captured).toBe(whole);
    if (whole.length > 4300) expect(captured).toContain("…");
  };
  await fc.assert(fc.asyncProperty(big, holds), { seed: 6, numRuns: 150 });
});

it("reads no more of a huge value than it records", async () => {
  hostSdk();
  let read = 0;
  function* endless() {
    for (;;) yield read++;
  }
  const engine = {
    evaluate: ({ trace }) => trace("think", {}, async (span) => span.capture("all", endless())),
  };
  const { flock } = testFlock({ tracing, engine });
  await flock.invoke(flock.agent("a").consumes(Code).publishes(Bugs), { n: 1 });
  expect(read).toBeGreaterThan(100);
  expect(read).toBeLessThan(4096);
});

const hiding = { select: () => [], redact: ({ n }) => ({ n: n === 123_456_789 ? -1 : n }) };

it.each(["flock", "agent"])("records nothing that the %s's redactor hides", async (owner) => {
  const spans = hostSdk();
  const { flock } = testFlock({ tracing, contextProvider: owner === "flock" ? hiding : undefined });
  const reader = flock
    .agent("reader")
    .consumes(Bugs)
    .handle(() => {});
  if (owner === "agent") reader.withContext(hiding);
  flock
    .agent("writer")
    .consumes(Code)
    .publishes(Bugs)
    .handle(() => ({ n: 123_456_789 }));
  await flock.run(Bugs, { n: 123_456_789 });
  await flock.run(Code, { n: 1 });
  expect(everything(spans)).not.toContain("123456789");
  expect(named(spans, "invoke_agent reader")[0].attributes["flock.input"]).toBe('[{"n":-1}]');
  expect(await flock.store.getByType(Bugs)).toEqual([{ n: 123_456_789 }, { n: 123_456_789 }]);
});

it("records no payload when the redactor throws", async () => {
  const spans = hostSdk();
  const redact = () => {
    throw new Error("broken");
  };
  const { flock } = testFlock({ tracing, contextProvider: { ...hiding, redact } });
  chain(flock);
  await expect(flock.run(Code, { n: 123_456_789 })).rejects.toThrow("broken");
  expect(spans).toHaveLength(2);
  expect(everything(spans)).not.toContain("123456789");
});

import { fallback } from "flock-agents";
import { scriptedEngine } from "flock-agents/testing";
import { describe, expect, it } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { Answer, APIS, engineFor, Question, setup, shown, testFlock } from "./setup.js";

const GOOD = { answer: { n: 1 } };
const price = { input: 2, output: 10, cachedInput: 1, cacheWrite: 3 };
const prices = { "openai/fake": price, "compatible/fake": price, "anthropic/fake": price };

describe.each(APIS)("usage on %s", (api) => {
  it.each([true, false])(
    "counts a reply that needed repair too, with stream: %s",
    async (stream) => {
      const { flock } = await setup(api, [{ text: "no" }, GOOD], { prices, settings: { stream } });
      const { usage } = await flock.run(Question, { text: "?" });
      expect(usage).toEqual({
        calls: 2,
        inputTokens: 200,
        outputTokens: 40,
        cachedTokens: 80,
        cacheWriteTokens: 20,
        reasoningTokens: 10,
        usd: expect.closeTo((2 * (50 * 2 + 40 * 1 + 10 * 3 + 20 * 10)) / 1e6, 10),
      });
    },
  );

  it("counts a run that failed, at an unknown cost when there is no price", async () => {
    const { flock } = await setup(api, [{ text: "{", stop: "length" }]);
    await flock.publish(Question, { text: "?" });
    const { usage } = await flock.runUntilIdle({ throwOnError: false });
    expect(usage).toMatchObject({ inputTokens: 100, outputTokens: 20, usd: null });
  });
});

it("counts what a broken stream had used", async () => {
  const { flock } = await setup("messages", [{ ...GOOD, fault: "cut" }, GOOD]);
  expect((await flock.run(Question, { text: "?" })).usage).toMatchObject({
    inputTokens: 200,
    outputTokens: 21,
  });
});

it.each([
  [
    { x_groq: { usage: { prompt_tokens: 7, completion_tokens: 3 } } },
    { inputTokens: 7, outputTokens: 3 },
  ],
  [
    { usage: { prompt_tokens: 7, completion_tokens: null, prompt_cache_hit_tokens: 4 } },
    { cachedTokens: 4, outputTokens: 0 },
  ],
  [
    { usage: { prompt_tokens: 7, completion_tokens: 3, total_tokens: 110 } },
    { outputTokens: 103, reasoningTokens: 100 },
  ],
  [{}, { calls: 1, inputTokens: 0 }],
])("reads a compatible server's usage from %j", async (extra, expected) => {
  const events = [
    { choices: [{ delta: { content: '{"n":1}' }, finish_reason: "stop" }], ...extra },
  ];
  const { flock } = await setup("chat", [{ events }]);
  expect((await flock.run(Question, { text: "?" })).usage).toMatchObject(expected);
});

describe("fallback", () => {
  function asker(engines) {
    const { flock, logs } = testFlock({ engine: fallback(engines) });
    const agent = flock.agent("solver").consumes(Question).publishes(Answer);
    return { flock, agent, logs, ask: () => flock.invoke(agent, { text: "?" }) };
  }

  it("goes on to the next provider, counting both and discarding the first one's text", async () => {
    const first = await fakeProvider([{ text: '{"n":', stop: "length" }]);
    const second = await fakeProvider([GOOD]);
    const { flock, logs } = asker([
      engineFor("responses", first.url),
      engineFor("messages", second.url),
    ]);
    const chunks = [];
    flock.on("run:chunk", ({ chunk }) => chunks.push(chunk));
    const result = await flock.run(Question, { text: "?" });
    expect(result.get(Answer)).toEqual([{ n: 1 }]);
    expect(result.usage.calls).toBe(2);
    expect(shown(chunks)).toBe('{"n":1}');
    expect(logs.find(([level]) => level === "warn")[1]).toContain("cut off");
  });

  it("passes over an invalid output, and ends with the last error", async () => {
    const last = new Error("last");
    const { ask } = asker([
      scriptedEngine([{ n: "x" }, new Error("first")]),
      scriptedEngine([{ n: 2 }, last]),
    ]);
    expect(await ask()).toEqual({ n: 2 });
    await expect(ask()).rejects.toBe(last);
  });

  it("stops when the run is aborted", async () => {
    const spare = scriptedEngine([{ n: 2 }]);
    const hang = ({ signal }) =>
      new Promise((_, reject) => signal.addEventListener("abort", reject));
    const { agent, ask } = asker([{ evaluate: hang }, spare]);
    agent.timeout(20);
    await expect(ask()).rejects.toMatchObject({ code: "timeout" });
    expect(spare.calls).toEqual([]);
  });

  it("needs engines", () => {
    expect(() => fallback([])).toThrow("one or more engines");
    expect(() => fallback(["openai/gpt-4.1"])).toThrow("one or more engines");
  });
});

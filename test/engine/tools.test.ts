import { tool } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import { APIS, failure, makeTool, Question, setup, shown } from "./setup.js";

const GOOD = { answer: { n: 1 } };
const call = (name, input = {}) => ({ name, input });

describe.each(APIS)("tools on %s", (api) => {
  it("run side by side, and their results go back in order", async () => {
    let release: () => void;
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    const script = [{ text: "Let me look.", calls: [call("slow"), call("fast")] }, GOOD];
    const { agent, ask, requests, refusals, chunks } = await setup(api, script);
    agent.withTools(
      makeTool("slow", () => released.then(() => ({ big: 1n }))),
      makeTool("fast", (_, context) => release() ?? context.agent),
    );
    expect(await ask()).toEqual({ n: 1 });
    expect(requests[1].results).toEqual(['{"big":"1"}', "solver"]);
    expect(refusals).toEqual([]);
    expect(chunks.filter(({ tool }) => tool).map(({ type, tool }) => `${type} ${tool}`)).toEqual([
      "tool_call slow",
      "tool_call fast",
      "tool_result fast",
      "tool_result slow",
    ]);
    expect(shown(chunks)).toBe('{"n":1}');
  });

  it("get their arguments decoded and parsed", async () => {
    const execute = vi.fn();
    const input = z.object({
      on: z.date(),
      limit: z.int().default(10),
      by: z.record(z.string(), z.int()),
    });
    const sent = { on: "2030-01-31", limit: null, by: [{ key: "a", value: 1 }] };
    const script = [{ calls: [call("find", sent), call("say", { value: "hi" })] }, GOOD];
    const { agent, ask } = await setup(api, script);
    agent.withTools(makeTool("find", execute, input), makeTool("say", execute, z.string()));
    await ask();
    expect(execute.mock.calls.map(([given]) => given)).toEqual(
      expect.arrayContaining([{ on: new Date("2030-01-31"), limit: 10, by: { a: 1 } }, "hi"]),
    );
  });

  it("send every kind of failure back to the model", async () => {
    const calls = [
      call("broken"),
      call("typed", { n: "x" }),
      call("typed", '{"n":'),
      call("absent"),
    ];
    const { agent, ask, requests, refusals } = await setup(api, [{ calls }, GOOD]);
    const execute = vi.fn();
    agent.withTools(
      makeTool("broken", () => Promise.reject(new Error("The shelf is empty."))),
      makeTool("typed", execute, z.object({ n: z.number() })),
    );
    expect(await ask()).toEqual({ n: 1 });
    expect(requests[1].results).toEqual([
      "Error: The shelf is empty.",
      expect.stringContaining("n: Invalid input"),
      expect.stringContaining("not valid JSON"),
      expect.stringContaining('no tool "absent". The tools: broken, typed'),
    ]);
    expect(execute).not.toHaveBeenCalled();
    expect(refusals).toEqual([]);
  });

  it("stop at the step limit", async () => {
    const execute = vi.fn(() => "more");
    const { agent, ask } = await setup(api, [{ calls: [call("again")] }], {
      settings: { maxSteps: 3 },
    });
    agent.withTools(makeTool("again", execute));
    expect(await failure(ask())).toMatchObject({ code: "tool_step_limit" });
    expect(execute).toHaveBeenCalledTimes(3);
  });

  it("are not run from a reply that was cut off, nor again after a retry", async () => {
    const execute = vi.fn(() => "ok");
    const turn = { calls: [call("pay")] };
    const script = [
      turn,
      { status: 500, headers: { "retry-after-ms": "1" } },
      { ...turn, stop: "length" },
    ];
    const { agent, ask } = await setup(api, script);
    agent.withTools(makeTool("pay", execute));
    expect(await failure(ask())).toMatchObject({ code: "model_truncated" });
    expect(execute).toHaveBeenCalledTimes(1);
  });

  it("replay reasoning whole, after an unchanged prefix", async () => {
    const turn = { thinking: true, calls: [call("look")] };
    const { agent, ask, requests, refusals } = await setup(api, [turn, turn, GOOD]);
    agent.withTools(makeTool("look", () => "seen"));
    await ask();
    const kept = api === "chat" ? /Let me think this through\./g : /sealed/g;
    expect(JSON.stringify(requests[2].conversation).match(kept)).toHaveLength(2);
    const before = requests[1].conversation;
    expect(requests[2].conversation.slice(0, before.length)).toEqual(before);
    expect(refusals).toEqual([]);
  });

  it("go by names that providers take", async () => {
    const names = [
      "calendar.create-event",
      "calendar_create-event",
      "answer",
      `${"x".repeat(70)}1`,
      `${"x".repeat(70)}2`,
    ];
    const script = ({ tools }, number) =>
      number ? GOOD : { calls: tools.slice(0, 5).map(({ name }) => call(name)) };
    const { agent, ask, requests, refusals } = await setup(api, script, {
      settings: { outputMode: "tool" },
    });
    agent.withTools(...names.map((name) => makeTool(name, () => name)));
    expect(await ask()).toEqual({ n: 1 });
    expect(requests[1].results).toEqual(names);
    expect(refusals).toEqual([]);
  });

  it("come before an answer that was given along with them", async () => {
    const script = [{ calls: [call("look")], answer: { n: 0 } }, GOOD];
    const { agent, ask, refusals } = await setup(api, script, { settings: { outputMode: "tool" } });
    agent.withTools(makeTool("look", () => "seen"));
    expect(await ask()).toEqual({ n: 1 });
    expect(refusals).toEqual([]);
  });
});

it("serves an agent that has tools and publishes nothing", async () => {
  const send = vi.fn();
  const { flock, refusals } = await setup("responses", [
    { calls: [call("send")] },
    { text: "Sent." },
  ]);
  const agent = flock.agent("mailer").consumes(Question).withTools(makeTool("send", send));
  expect(await flock.invoke(agent, { text: "?" })).toBeUndefined();
  expect([send.mock.calls.length, refusals]).toEqual([1, []]);
});

it("aborts a tool with its run", async () => {
  const { flock, agent, requests } = await setup("chat", [{ calls: [call("wait")] }]);
  const controller = new AbortController();
  let aborted: Promise<unknown>;
  agent.withTools(
    makeTool("wait", (_, { signal }) => {
      aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
      controller.abort();
      return aborted;
    }),
  );
  await failure(flock.run(Question, { text: "?" }, { signal: controller.signal }));
  await aborted;
  await flock.runUntilIdle({ throwOnError: false });
  expect(requests).toHaveLength(1);
});

it.each([
  [{ name: "" }, "name"],
  [{ description: undefined }, "needs a description"],
  [{ input: { a: z.string() } }, "needs a zod schema"],
  [{ execute: "run" }, "execute must be a function"],
  [{ parameters: {} }, 'no option "parameters"'],
])("refuses a tool with %o", (change, message) => {
  expect(() =>
    tool({ name: "a", description: "A.", input: z.object({}), execute() {}, ...change }),
  ).toThrow(message);
});

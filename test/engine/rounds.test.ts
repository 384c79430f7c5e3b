import { fallback, tool } from "flock-agents";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { answer, refundTool, TWICE } from "../steps/setup.js";
import { fakeProvider } from "./fake/server.js";
import { Answer, APIS, engineFor, failure, makeTool, Question, refuse, setup } from "./setup.js";

const calls = (name, input = {}) => ({ thinking: true, calls: [{ name, input }] });
const ANSWER = { answer: { n: 1 } };
const question = { text: "How many?" };

describe.each(APIS)("with %s", (api) => {
  test("a retry sends the request that failed again, and repeats nothing before it", async () => {
    const script = [
      { text: "no JSON", thinking: true },
      calls("look"),
      calls("look"),
      { text: "{", stop: "length" },
      ANSWER,
    ];
    const { flock, agent, requests, refusals } = await setup(api, script);
    const callIds = [];
    let time = 0;
    agent
      .retry(TWICE)
      .instructions(() => `It is ${time++}.`)
      .withTools(makeTool("look", (_input, { callId }) => callIds.push(callId)));
    const result = await flock.run(Question, question);
    expect([refusals, new Set(callIds).size, callIds.length]).toEqual([[], 2, 2]);
    expect(requests[4].body).toEqual(requests[3].body);
    expect(JSON.stringify(requests[4].body)).toMatch(/sealed|reasoning_content/);
    expect(result.usage).toMatchObject({ calls: 5, outputTokens: 100 });
  });

  test("an approval resumes the conversation, and the model hears of edits and refusals", async () => {
    const script = [calls("refund", { cents: 500 }), calls("refund", { cents: 600 }), ANSWER];
    const { flock, agent, requests, refusals } = await setup(api, script);
    agent.withTools(refundTool().refund);
    await flock.run(Question, question);
    await answer(flock, { approved: true, input: { cents: 50 } });
    await answer(flock, { approved: false, reason: "Enough." });
    expect([refusals, requests.length]).toEqual([[], 3]);
    expect(requests[2].results).toEqual([
      'A person changed the arguments to {"cents":50}. The result:\npaid 50',
      'Error: A person refused this call of "refund": Enough.',
    ]);
  });

  test("a parked run goes on after its instructions have changed", async () => {
    const { flock, agent, refusals } = await setup(api, [calls("refund", { cents: 500 }), ANSWER]);
    agent.withTools(refundTool().refund);
    await flock.run(Question, question);
    agent.instructions("Be brief.");
    await answer(flock, { approved: true });
    expect([refusals, await flock.store.getByType(Answer)]).toEqual([[], [{ n: 1 }]]);
  });

  test.each(APIS)("fallback hands the finished rounds to %s", async (next) => {
    const { flock, agent, url } = await setup(api, [
      { ...calls("look"), text: "One moment." },
      { status: 401 },
    ]);
    const second = await fakeProvider([calls("look"), ANSWER]);
    let count = 0;
    const engines = [
      engineFor(api, url),
      engineFor(next, second.url, { model: "other", maxSteps: 1 }),
    ];
    agent.withTools(makeTool("look", () => `seen ${++count}`)).withEngine(fallback(engines));
    await flock.run(Question, question);
    expect(second.refusals).toEqual([]);
    expect(second.requests.map(({ results }) => results)).toEqual([
      ["seen 1"],
      ["seen 1", "seen 2"],
    ]);
  });

  test("answerAtLimit asks for the answer with tools switched off", async () => {
    const script = ({ body }) => (body.tool_choice ? { text: '{"n":2}' } : calls("look"));
    const settings = { maxSteps: 2, answerAtLimit: true };
    const { agent, ask, requests, refusals } = await setup(api, script, { settings });
    agent.withTools(makeTool("look", () => "seen"));
    expect(await ask()).toEqual({ n: 2 });
    expect([refusals, requests.length]).toEqual([[], 3]);
    expect(JSON.stringify(requests[2].body.tool_choice)).toContain("none");
    expect(JSON.stringify(requests[2].conversation.at(-1))).toContain("cannot call any more tools");
  });
});

test("a plain tool loop starts over from a dead letter, unless told to resume", async () => {
  const script = ({ results }) => (results.length === 0 ? calls("look") : { status: 401 });
  const { flock, agent } = await setup("chat", script);
  const look = vi.fn();
  agent.withTools(makeTool("look", look));
  const [{ runId }] = (await flock.run(Question, question, { throwOnError: false })).failures;
  for (const [options, count] of [
    [{}, 2],
    [{ resume: true }, 2],
  ]) {
    await flock.retry(runId, options);
    await flock.runUntilIdle({ throwOnError: false });
    expect(look).toHaveBeenCalledTimes(count);
  }
});

test("no limit on steps applies to a tool loop", async () => {
  const limits = { steps: 1, stepBytes: 1, payloadBytes: 100 };
  const { flock, agent } = await setup("chat", [calls("read"), calls("read"), ANSWER], { limits });
  agent.withTools(makeTool("read", () => ({ page: new URLSearchParams(), text: "x".repeat(500) })));
  expect((await flock.run(Question, question)).get(Answer)).toEqual([{ n: 1 }]);
});

test("calls of one reply have steps of their own", async () => {
  const both = { calls: [1, 1].map((n) => ({ name: "work", input: { n } })) };
  const { flock, agent, requests } = await setup("chat", [both, ANSWER]);
  let count = 0;
  const execute = (_input, { step }) => step("same", async () => ++count);
  agent.withTools(
    tool({ name: "work", description: "", input: z.object({ n: z.number() }), execute }),
  );
  await flock.run(Question, question);
  expect(requests[1].results).toEqual(["1", "2"]);
});

test("maxToolResultBytes cuts a result between characters, with a notice", async () => {
  const settings = { maxToolResultBytes: 10 };
  const { agent, ask, requests } = await setup("chat", [calls("long"), calls("short"), ANSWER], {
    settings,
  });
  agent.withTools(
    makeTool("long", () => "😀".repeat(100)),
    makeTool("short", () => "0123456789"),
  );
  await ask();
  expect(requests[2].results).toEqual([
    expect.stringMatching(/^😀😀\n\[.*first 8 of 400 bytes/),
    "0123456789",
  ]);
});

test("an overflowing context names what was large, and the setting", async () => {
  const { agent, ask } = await setup("messages", [calls("read"), refuse("prompt is too long")]);
  agent.withTools(makeTool("read", () => "x".repeat(50_000)));
  expect(await failure(ask())).toMatchObject({
    reason: "bad_request",
    message: expect.stringMatching(
      /too long.*request: the results of the tool "read" \(50,000 bytes\).*maxToolResultBytes/,
    ),
  });
});

test("a transcript shows what the model was sent, called and answered, until retention", async () => {
  const script = [calls("refund", { cents: 500 }), { text: "no JSON" }, ANSWER];
  const { flock, agent } = await setup("responses", script, { transcripts: true });
  agent.withTools(refundTool().refund).instructions("Be fair.");
  await flock.run(Question, question, { locals: { token: "of the caller" } });
  const [{ runId }] = await flock.requests();
  await answer(flock, { approved: true });
  const transcript = await flock.transcript(runId);
  expect(transcript).toMatchObject([
    {
      type: "prompt",
      agent: "solver",
      model: "openai/fake",
      system: expect.stringContaining("Be fair."),
      text: expect.stringContaining("How many?"),
    },
    { type: "reply", calls: [{ tool: "refund", arguments: '{"cents":500}' }] },
    { type: "request", kind: "approval", answer: { approved: true } },
    { type: "tool_result", tool: "refund", text: "paid 500", failed: false },
    { type: "reply", text: "no JSON" },
    { type: "prompt", text: expect.stringContaining("not valid") },
    { type: "reply", text: '{"n":1}' },
  ]);
  expect(JSON.stringify(transcript)).not.toContain("of the caller");
  await flock.store.prune({ keep: 0 });
  await expect(flock.transcript(runId)).rejects.toMatchObject({ code: "not_found" });
});

test("without transcripts, asking for one says how to get them", async () => {
  const { flock } = await setup("chat", [ANSWER]);
  const completed = new Promise((resolve) => flock.on("run:completed", resolve));
  await flock.run(Question, question);
  await expect(flock.transcript((await completed).runId)).rejects.toThrow("transcripts: true");
});

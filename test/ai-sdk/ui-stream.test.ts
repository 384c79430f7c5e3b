import { createUIMessageStreamResponse, DefaultChatTransport, readUIMessageStream } from "ai";
import { flockType, tool, Visibility } from "flock-agents";
import { toUIMessageStream } from "flock-agents/ai-sdk";
import { callTool, scriptedModel } from "flock-agents/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { makeTool, testFlock } from "../engine/setup.js";
import { setupSdk } from "./setup.js";

const Message = flockType("Message", z.string());
const Reply = flockType("Reply", z.string());
const THREAD = { correlationId: "thread" };

const addAssistant = (flock) =>
  flock.agent("assistant").consumes(Message).publishes(Reply).conversation();

async function chat(script) {
  const { flock, requests } = await setupSdk("chat", script);
  return { flock, requests, agent: addAssistant(flock) };
}

/** Takes the events to a page as the AI SDK does: over the wire, through its schema, into a message. */
async function received(events, { message = undefined, ...options } = {}) {
  const response = createUIMessageStreamResponse({ stream: toUIMessageStream(events, options) });
  const wire = await response.clone().text();
  const transport = new DefaultChatTransport({ fetch: async () => response });
  const stream = await transport.sendMessages({ chatId: "c", messages: [] });
  const errors = [];
  const onError = (error) => errors.push(error.message);
  for await (message of readUIMessageStream({ stream, message, onError }));
  const parts = (message?.parts ?? []).filter(({ type }) => type !== "step-start");
  const texts = parts
    .filter((part) => part.type === "text" && !part.providerMetadata?.flock.discarded)
    .map(({ text }) => text);
  return { message, parts, texts, errors, wire };
}

const send = (flock, options = {}) => received(flock.stream(Message, "Hi", THREAD), options);

async function respond(flock, message, answers) {
  const events = flock.follow("thread");
  for (const [id, approved] of answers) await flock.respond(id, { approved });
  return received(events, { message });
}

function silenceConsole() {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const pay = tool({
  name: "pay",
  description: "Pays.",
  input: z.object({ cents: z.int(), note: z.string().default("none") }),
  needsApproval: ({ cents }) => cents > 100,
  execute: ({ cents }) => ({ paid: BigInt(cents) }),
});
const payCall = (cents) => ({ name: "pay", input: { cents } });

it("sends reasoning, remarks, tool parts and the answer, in steps", async () => {
  const { flock, agent } = await chat([
    { thinking: true, text: "One moment.", calls: [payCall(5)] },
    { text: "That is paid now." },
  ]);
  agent.withTools(pay);
  const { message, wire, errors } = await send(flock);
  expect(message.parts).toMatchObject([
    { type: "step-start" },
    { type: "reasoning", text: "Let me think this through.", state: "done" },
    { type: "text", text: "One moment.", state: "done" },
    { type: "tool-pay", state: "output-available", input: { cents: 5 }, output: { paid: "5" } },
    { type: "step-start" },
    { type: "text", text: "That is paid now.", state: "done" },
  ]);
  expect(wire).toContain('"delta":"That is "');
  expect([errors, wire.includes('{"type":"finish","finishReason":"stop"}')]).toEqual([[], true]);
});

it("leaves reasoning out when asked to", async () => {
  const { flock } = await chat([{ thinking: true, text: "Yes." }]);
  expect((await send(flock, { sendReasoning: false })).parts).toMatchObject([{ text: "Yes." }]);
});

it("treats a <think> block as reasoning", async () => {
  const { flock } = await chat([{ text: "<think>They greet me.</think>\n\nHello." }]);
  expect((await send(flock)).parts).toMatchObject([
    { type: "reasoning", text: "They greet me." },
    { type: "text", text: "Hello." },
  ]);
  expect((await send(flock, { sendReasoning: false })).wire).not.toMatch(/think|They/);
});

it("shows a reply from its start to a page that follows it from the middle", async () => {
  const { flock } = await chat([{ text: "Geese fly south in the autumn." }]);
  const joining = new Promise((resolve) =>
    flock.on("run:chunk", ({ chunk }) => {
      if (chunk.text === "y south ") resolve(flock.follow("thread", { partial: true }));
    }),
  );
  await flock.publish(Message, "Hi", THREAD);
  const { texts, wire } = await received(await joining);
  expect(texts).toEqual(["Geese fly south in the autumn."]);
  expect(wire).toMatch(/"delta":"Geese fly south (in the a)?"/);
});

it("asks for each approval on its own call, and goes on in the same message", async () => {
  const { flock, agent } = await chat([{ calls: [200, 5, 300].map(payCall) }, { text: "Partly." }]);
  agent.withTools(pay);
  const asked = await send(flock);
  const idOf = Object.fromEntries(
    (await flock.requests()).map(({ id, tool }) => [tool.input.cents, id]),
  );
  expect(asked.message.parts).toMatchObject([
    { state: "output-available" },
    {
      state: "approval-requested",
      input: { cents: 200, note: "none" },
      approval: { id: idOf[200] },
    },
    { state: "approval-requested", input: { cents: 300 }, approval: { id: idOf[300] } },
  ]);

  const half = await respond(flock, asked.message, [[idOf[300], false]]);
  const states = half.parts.map(({ state }) => state);
  expect(states).toEqual(["output-available", "approval-requested", "output-denied"]);
  const { parts, errors } = await respond(flock, half.message, [[idOf[200], true]]);
  expect(parts).toMatchObject([
    { state: "output-available" },
    { state: "output-available", output: { paid: "200" } },
    { state: "output-denied" },
    { text: "Partly." },
  ]);
  expect(errors).toEqual([]);
  const inputsSent = ({ wire }) => wire.match(/tool-input-available/g).length;
  expect([asked, half].map(inputsSent)).toEqual([3, 2]);
});

it("updates a part that a page made from flock.requests, with the input that was approved", async () => {
  const { flock, agent } = await chat([{ calls: [payCall(200)] }, { text: "Paid." }]);
  agent.withTools(pay);
  await flock.run(Message, "Hi", THREAD);
  const [{ id, tool }] = await flock.requests();
  const part = { type: "tool-pay", toolCallId: id, input: tool.input, approval: { id } };
  const message = { id: "m", role: "assistant", parts: [{ ...part, state: "approval-responded" }] };
  await flock.respond(id, { approved: true, input: { cents: 150 } });
  const { parts, wire } = await received(flock.follow("thread"), { message });
  expect(parts).toMatchObject([
    { state: "output-available", input: { cents: 150 }, output: { paid: "150" } },
    { text: "Paid." },
  ]);
  expect(wire.match(/tool-input-available/g)).toHaveLength(1);
});

it("shows a call that needs no approval while it runs", async () => {
  const { flock, agent } = await chat([{ calls: [payCall(5)] }, { text: "Paid." }]);
  const seen = [];
  const execute = () => vi.waitUntil(() => seen.includes("tool-input-available"));
  agent.withTools(tool({ ...pay, execute }));
  for await (const { type } of toUIMessageStream(flock.stream(Message, "Hi"))) seen.push(type);
  expect(seen).toContain("tool-output-available");
});

it.each([
  ["its arguments are invalid", z.object({ cents: z.string() })],
  ["its input cannot be stored", z.object({ cents: z.int().transform(() => () => {}) })],
])("shows a call as failed if nobody can be asked because %s", async (_, input) => {
  const { flock, agent } = await chat([{ calls: [payCall(200)] }, { text: "Sorry." }]);
  agent.withTools(tool({ ...pay, input, needsApproval: true }));
  expect((await send(flock)).parts).toMatchObject([{ state: "output-error" }, { text: "Sorry." }]);
});

it("hides a called agent, but not its request for approval", async () => {
  const engine = scriptedModel({
    assistant: [callTool("clerk", "Pay it"), "Paid."],
    clerk: [callTool("ledger"), callTool(pay, { cents: 500 }), "ok"],
  });
  const { flock } = testFlock({ engine });
  const clerk = flock
    .agent("clerk")
    .consumes(flockType("Task", z.string()))
    .publishes(flockType("Outcome", z.string()))
    .withTools(
      pay,
      makeTool("ledger", () => "internal figures"),
    );
  addAssistant(flock).withTools(clerk);
  const asked = await send(flock);
  expect(asked.parts).toMatchObject([
    { type: "tool-clerk", state: "input-available" },
    { type: "tool-pay", state: "approval-requested" },
  ]);
  const done = await respond(flock, asked.message, [[asked.parts[1].approval.id, true]]);
  expect(done.parts).toMatchObject([
    { output: "ok" },
    { output: { paid: "500" } },
    { text: "Paid." },
  ]);
  expect(asked.wire + done.wire).not.toMatch(/ledger|internal/);
});

it("marks the text of a reply that was asked for again", async () => {
  const { flock } = await chat([
    { text: "A first try that breaks off", fault: "cut" },
    { text: "Whole." },
  ]);
  const { parts, texts } = await send(flock);
  expect([parts.length, texts]).toEqual([2, ["Whole."]]);
});

it("sends a handler's string, unless it is restricted or its agent is not among agents", async () => {
  const { flock } = testFlock();
  const add = (name, options = {}) =>
    flock
      .agent(name)
      .consumes(Message)
      .publishes(Reply, options)
      .handle(() => `From ${name}`);
  add("open");
  add("closed", { visibility: Visibility.private(["auditor"]) });
  expect((await send(flock)).texts).toEqual(["From open"]);
  expect((await send(flock, { agents: ["closed"] })).texts).toEqual(["From closed"]);
});

it("ends with the text that was published, where a hook changed it", async () => {
  const { flock, agent } = await chat([{ text: "hello" }]);
  agent.withUtilities({
    name: "shout",
    onPostEvaluate: (text) => ({ output: text.toUpperCase() }),
  });
  expect((await send(flock)).texts).toEqual(["HELLO"]);
});

it("streams one candidate of bestOf, and ends with the winner", async () => {
  const engine = scriptedModel([(_, { candidate }) => ["Short.", "The longer one."][candidate]]);
  const { flock } = testFlock({ engine });
  addAssistant(flock).bestOf(2, (text) => text.length);
  const { parts, texts } = await send(flock);
  expect([parts[0].text, texts]).toEqual(["Short.", ["The longer one."]]);
});

it("keeps two agents that stream at once apart", async () => {
  const { flock } = await chat([{ text: "The same long sentence, from both of them." }]);
  flock.agent("second").consumes(Message).publishes(Reply).conversation();
  const { texts, errors } = await send(flock);
  expect([texts, errors]).toEqual([
    Array(2).fill("The same long sentence, from both of them."),
    [],
  ]);
});

const FAILING = [
  { calls: [{ name: "db", input: {} }] },
  { status: 403, error: { message: "Project p-77" } },
];
const db = makeTool("db", () => Promise.reject(new Error("No route to db.internal")));

it("sends no error's own message, and logs the run's", async () => {
  const logged = silenceConsole();
  const { flock, agent } = await chat(FAILING);
  agent.withTools(db);
  const { parts, errors, wire } = await send(flock);
  expect(parts).toMatchObject([{ state: "output-error", errorText: "The tool failed." }]);
  expect(errors).toEqual(["Something went wrong."]);
  expect(wire).not.toMatch(/p-77|internal|local\/fake/);
  expect(logged.mock.calls).toMatchObject([[{ code: "model_request" }]]);
});

it("lets onError choose the texts, and survives one that throws", async () => {
  silenceConsole();
  const { flock, agent } = await chat(FAILING);
  agent.withTools(db);
  const onError = (error, { tool }) => (tool ? `${tool}: ${error.message}` : error.missing.field);
  const { parts, errors } = await send(flock, { onError });
  expect([parts[0].errorText, errors]).toEqual([
    "db: No route to db.internal",
    ["Something went wrong."],
  ]);
});

it("reports a payload that stream() refuses", async () => {
  const { flock } = await chat([]);
  const { errors } = await received(flock.stream(Message, 5), { onError: ({ code }) => code });
  expect(errors).toEqual(["invalid_payload"]);
});

it("cancels the turn when the page goes away", async () => {
  const { flock, requests } = await chat([{ text: "A reply that never ends", fault: "stall" }]);
  for await (const { type } of toUIMessageStream(flock.stream(Message, "Hi", THREAD)))
    if (type === "text-delta") break;
  await requests[0].closed;
  expect(await flock.status("thread")).toMatchObject({ status: "cancelled" });
});

it("ends with an abort, and closes open calls, when the workflow is cancelled", async () => {
  const { flock, agent } = await chat([{ calls: [{ name: "slow", input: {} }] }]);
  agent.withTools(makeTool("slow", () => flock.cancel("thread").then(() => new Promise(() => {}))));
  const { parts, errors, wire } = await send(flock);
  expect([parts[0].state, errors, wire.includes('"abort"')]).toEqual(["output-error", [], true]);
});

it.each([
  [Promise.resolve(), {}, "takes what flock.stream()"],
  [new ReadableStream(), { agents: "assistant" }, "array of strings"],
  [new ReadableStream(), { onErrors() {} }, '"onError"'],
])("refuses bad arguments (%#)", (events, options, message) => {
  expect(() => toUIMessageStream(events, options)).toThrow(message);
});

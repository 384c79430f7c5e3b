import { resolve } from "node:path";
import { SpanStatusCode, trace } from "@opentelemetry/api";
import { TracerProvider } from "@opentelemetry/sdk-trace";
import { htmlReport } from "flock-agents/inspect";
import { callTool, scriptedModel } from "flock-agents/testing";
import { expect, onTestFinished, test } from "vitest";
import { Done, Step, setup, Task } from "../control/setup.js";
import { chat, Message, Reply, THREAD } from "../conversation/setup.js";
import { answer, refundTool } from "./setup.js";

function endedSpans() {
  const spans = [];
  const done = async () => {};
  const processor = {
    onStart() {},
    onEnd: (span) => spans.push(span),
    forceFlush: done,
    shutdown: done,
  };
  trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [processor] }));
  onTestFinished(() => trace.disable());
  return spans;
}

test("the span of a tool that waits for approval ends when its run is parked", async () => {
  const spans = endedSpans();
  const script = [{ calls: [{ name: "refund", input: { cents: 500 } }] }, { text: "Paid." }];
  const { flock, agent, say } = await chat("chat", script);
  agent.withTools(refundTool().refund);
  await say("Refund me.");
  await answer(flock, { approved: true });
  const parked = spans
    .filter(({ name }) => !name.startsWith("publish"))
    .map(({ name, attributes }) => [name.split(" ")[0], attributes["flock.run.parked"]]);
  expect(parked).toEqual([
    ["chat", undefined],
    ["execute_tool", true],
    ["invoke_agent", true],
    ["execute_tool", undefined],
    ["chat", undefined],
    ["invoke_agent", undefined],
  ]);
});

test("a called agent's span is a child of its caller's, and being parked is no error", async () => {
  const spans = endedSpans();
  const { flock } = setup();
  const person = flock.agent("person").consumes(Step).publishes(Step).askHuman();
  flock
    .agent("caller")
    .consumes(Task)
    .publishes(Done)
    .handle((task, ctx) => ctx.call(person, task));
  await flock.run(Task, { n: 1 });
  const [caller, called] = ["caller", "person"].map((agent) =>
    spans.find(({ name }) => name === `invoke_agent ${agent}`),
  );
  expect(called.parentSpanContext.spanId).toBe(caller.spanContext().spanId);
  expect(called.attributes["gen_ai.agent.name"]).toBe("person");
  expect(caller.attributes["flock.run.parked"]).toBe(true);
  expect(spans.filter(({ status }) => status.code === SpanStatusCode.ERROR)).toEqual([]);
});

test("the HTML report holds transcripts, unless it leaves out payloads", async () => {
  const { flock } = setup({ transcripts: true });
  flock
    .agent("a")
    .consumes(Task)
    .handle((_task, ctx) => ctx.step("look", () => "a heron"));
  await flock.run(Task, { n: 1 });
  expect(await htmlReport(flock)).toContain("a heron");
  expect(await htmlReport(flock, { payloads: false })).not.toContain("a heron");
});

test("an MCP server's tools can need approval", async () => {
  const server = resolve("node_modules/@modelcontextprotocol/server-everything/dist/index.js");
  const needsApproval = ({ a }, { tool }) => tool === "get-sum" && a > 1;
  const engine = scriptedModel([[1, 2].map((a) => callTool("get-sum", { a, b: 40 })), { n: 1 }]);
  const { flock } = setup({
    engine,
    mcpServers: { everything: { command: process.execPath, args: [server], needsApproval } },
  });
  flock
    .agent("a")
    .consumes(Task)
    .publishes(Done)
    .withMcps({ everything: ["get-sum"] });
  await flock.run(Task, { n: 1 });
  expect(await flock.requests()).toMatchObject([
    { tool: { name: "get-sum", input: { a: 2, b: 40 } } },
  ]);
  await answer(flock, { approved: true });
  expect(engine.results.map(({ text }) => /4\d\./.exec(text)?.[0])).toEqual(["41.", "42."]);
});

test("a transcript shows a scripted model's turn, and once each history that it got", async () => {
  const redact = (value) => (value === "secret" ? "***" : value);
  const script = [
    (_results, { input }) => (input === "pay" ? callTool("refund", { cents: 500 }) : "Hello."),
    "Paid.",
  ];
  const { flock } = setup({
    engine: scriptedModel(script),
    transcripts: true,
    contextProvider: { select: () => [], redact },
  });
  const agent = flock.agent("a").consumes(Message).publishes(Reply).conversation();
  agent.instructions("Be fair.").withTools(refundTool().refund);
  for (const text of ["secret", "pay"]) await flock.run(Message, text, THREAD);
  const [{ runId }] = await flock.requests();
  await answer(flock, { approved: true });
  expect(await flock.transcript(runId)).toMatchObject([
    { type: "history", turns: [{ inputs: ["***"], rounds: [], outputs: ["Hello."] }] },
    { type: "prompt", model: "scripted", system: "Be fair.", text: "pay" },
    { type: "reply", calls: [{ id: "call_0_0", tool: "refund", arguments: '{"cents":500}' }] },
    { type: "request", answer: { approved: true } },
    { type: "tool_result", id: "call_0_0", text: "paid 500", failed: false },
    { type: "reply", text: "Paid.", calls: [] },
  ]);
});

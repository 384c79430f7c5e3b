import { SpanKind } from "@opentelemetry/api";
import { tool } from "flock-agents";
import { expect, it } from "vitest";
import { z } from "zod";
import { APIS, Question, setup } from "../engine/setup.js";
import { Code, hostSdk, named, paths, testFlock } from "./sdk.js";

it.each(APIS)("traces model and tool calls on %s, each once", async (api) => {
  const spans = hostSdk();
  const script = [{ calls: [{ name: "count", input: {} }] }, { answer: { n: 1 } }];
  const { flock, agent } = await setup(api, script);
  agent.withTools(
    tool({ name: "count", description: "Counts.", input: z.object({}), execute: () => 1 }),
  );
  const { usage, artifacts } = await flock.run(Question, { text: "classified" });

  const run = "publish Question > invoke_agent solver";
  expect(paths(spans)).toEqual([
    "publish Question",
    run,
    `${run} > chat fake`,
    `${run} > chat fake`,
    `${run} > execute_tool count`,
  ]);
  for (const { attributes, name } of spans.slice(1)) {
    expect(attributes).toMatchObject({
      "gen_ai.operation.name": name.split(" ")[0],
      "gen_ai.agent.name": "solver",
      "gen_ai.conversation.id": artifacts[0].correlationId,
    });
  }
  const chats = named(spans, "chat fake");
  expect(chats[0]).toMatchObject({
    kind: SpanKind.CLIENT,
    attributes: { "gen_ai.request.model": "fake", "flock.service": "engine" },
  });
  expect(named(spans, "execute_tool count")[0]).toMatchObject({
    kind: SpanKind.INTERNAL,
    attributes: { "gen_ai.tool.name": "count", "flock.service": "tool" },
  });
  const tokens = chats.reduce((sum, span) => sum + span.attributes["gen_ai.usage.input_tokens"], 0);
  expect(tokens).toBeGreaterThan(0);
  expect(usage.inputTokens).toBe(tokens);
  expect(spans.at(-1).attributes["flock.usage.input_tokens"]).toBe(tokens);
  expect(JSON.stringify(spans.map(({ attributes }) => attributes))).not.toContain("classified");
});

const component = (name: string, hooks: string[]) => ({
  name,
  ...Object.fromEntries(hooks.map((hook) => [hook, () => {}])),
});

it("traces an agent's hooks under its run", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  const hooks = [
    "onInitialize",
    "onPostEvaluate",
    "onPostPublish",
    "onPreConsume",
    "onPreEvaluate",
  ];
  flock
    .agent("a")
    .consumes(Code)
    .withUtilities(component("audit", [...hooks, "onTerminate"]))
    .handle(() => {});
  await flock.publish(Code, { n: 1 });
  await flock.close();
  expect(paths(spans).filter((path) => path.endsWith("audit"))).toEqual([
    "onTerminate audit",
    ...hooks.map((hook) => `publish Code > invoke_agent a > ${hook} audit`),
  ]);
});

it("traces a flock's hooks in the trace of the artifact they are about", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  const alone = ["onIdle", "onInitialize", "onShutdown"];
  const about = [
    "onAgentScheduled",
    "onArtifactPublished",
    "onBeforeAgentSchedule",
    "onBeforeSchedule",
    "onCollectArtifacts",
  ];
  flock.addComponent(component("audit", [...alone, ...about]));
  flock
    .agent("a")
    .consumes(Code, { batch: { size: 1 } })
    .handle(() => {});
  const { correlationId } = await flock.tracedRun("job", () => flock.publish(Code, { n: 1 }));
  await flock.runUntilIdle();
  await flock.close();
  expect([...new Set(paths(spans))].filter((path) => path.endsWith("audit"))).toEqual([
    ...about.map((hook) => `job > publish Code > ${hook} audit`),
    ...alone.map((hook) => `${hook} audit`),
  ]);
  expect(named(spans, "onBeforeSchedule audit")[0].attributes).toMatchObject({
    "gen_ai.agent.name": "a",
    "gen_ai.conversation.id": correlationId,
    "flock.component": "audit",
  });
});

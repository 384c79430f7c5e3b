import {
  type AgentContext,
  type Artifact,
  type ContextProvider,
  type Engine,
  type EngineRequest,
  Flock,
  flockType,
  type Memory,
  type Tool,
  tool,
} from "flock-agents";
import { z } from "zod";

// The package test compiles this file against the built declarations too, so it imports no test library.

interface User {
  id: string;
}

declare module "flock-agents" {
  interface Locals {
    user: User;
  }
}

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function isOptionalUser<Given>(
  value: Given,
  ...check: Same<Given, User | undefined> extends true ? [] : [never]
): string;
// @ts-expect-error: the check can fail
isOptionalUser("u1");

const Question = flockType("Question", z.string());
const user: User = { id: "u1" };

const whoAsks = tool({
  name: "who",
  description: "",
  input: z.object({}),
  execute: (_, { locals, callId, runId }) =>
    isOptionalUser(locals.user) + callId.length + runId.length,
});

const flock = new Flock({
  locals: async ({ metadata }) => ({ user: { id: String(metadata?.id) } }),
});
// @ts-expect-error: a user has an id
new Flock({ locals: () => ({ user: {} }) });

const agent = flock
  .agent("a")
  .consumes(Question)
  .withTools(whoAsks)
  .instructions((_, { locals }) => isOptionalUser(locals.user))
  .withUtilities({ onPreEvaluate: (_, { locals }) => void isOptionalUser(locals.user) })
  .withEngine({ evaluate: ({ locals }) => isOptionalUser(locals.user) })
  .withContext({ select: ({ locals }) => (isOptionalUser(locals.user) ? [] : []) })
  .handle((_, ctx) => {
    isOptionalUser(ctx.locals.user);
    ctx.origin satisfies Artifact | undefined;
    // @ts-expect-error: the origin may be hidden
    ctx.origin.id;
    // @ts-expect-error: not declared
    ctx.locals.db;
  });

flock.publish(Question, "", { locals: { user } });
flock.publishMany(Question, [""], { locals: { user } });
flock.stream(Question, "", { locals: {} });
flock.invoke(agent, "", { locals: { user } });
// @ts-expect-error: a user is an object
flock.run(Question, "", { locals: { user: "u1" } });
// @ts-expect-error: misspelt
flock.run(Question, "", { locals: { usr: user } });

// What a program for release 0.1 builds by hand has no locals.
declare const memory: Memory;
const { signal } = new AbortController();

whoAsks.execute({}, { agent: "a", signal });

const ownTool: Tool<string> = {
  name: "own",
  description: "",
  input: z.string(),
  execute: (text, context: { agent: string; signal: AbortSignal }) => text + context.agent,
};

const context: AgentContext = {
  agent: "a",
  runId: "r",
  attempt: 1,
  correlationId: "c",
  inputs: [],
  context: [],
  signal,
  trigger: { type: "artifact" },
  log: console,
  memory: { agent: memory, workflow: memory },
  getArtifacts: async () => [],
  stream() {},
  instruct() {},
};
const handler = (_question: string, ctx: AgentContext) => ctx.log.info(ctx.runId);
handler("", context);

const request: EngineRequest = {
  agent: { name: "a", description: undefined, consumes: [Question], outputs: [] },
  instructions: undefined,
  computedInstructions: false,
  input: "",
  inputs: [],
  context: [],
  tools: [whoAsks, ownTool],
  candidate: 0,
  signal,
  validate: async (value) => ({ value }),
  stream() {},
  log: console,
  reserve: () => Promise.reject(new Error("No model is called.")),
  trace: (_name, _options, work) => work(undefined),
};
const engine: Engine = { evaluate: ({ tools }) => tools[0]?.execute({}, { agent: "a", signal }) };
engine.evaluate(request);

const provider: ContextProvider = { select: ({ board }) => board.latest() };
flock.agent("b").consumes(Question).withEngine(engine).withContext(provider).handle(handler);

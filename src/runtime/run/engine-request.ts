import type { AgentDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { checkText } from "../../agent/settings.js";
import { adopt } from "../../board/adopt.js";
import { FlockError } from "../../board/errors.js";
import {
  type AgentSpec,
  type Engine,
  type RunEngineRequest,
  type Tool,
  ValidatedOutput,
} from "../../engine/engine.js";
import type { McpPool } from "../../engine/mcp/pool.js";
import { copy } from "../../util/copy.js";
import type { Meter } from "../budget/meter.js";
import type { Events, Subject } from "../events/events.js";
import type { Spans } from "../spans/spans.js";
import type { Effects } from "../steps/effects.js";
import { historyNote } from "../steps/transcripts.js";
import { describeAgentTool } from "./agent-tool.js";
import type { Attempt } from "./attempt.js";
import type { BoardReader } from "./board-reader.js";
import { gatheredOf } from "./input.js";
import { joinOutput, parseOutput } from "./output.js";
import { bindTools, type Evaluation, type ToolParts } from "./tools.js";
import { traceWithin } from "./trace-within.js";

const specs = new WeakMap<AgentDefinition, AgentSpec>();

function specOf(agent: AgentDefinition): AgentSpec {
  const spec = specs.get(agent) ?? {
    name: agent.name,
    description: agent.description,
    consumes: [...new Set(agent.subscriptions.flatMap(({ types }) => types))],
    outputs: agent.outputs.map(({ type, fanOut }) => ({ type, fanOut })),
    ...(agent.conversation && { isConversation: true }),
  };
  specs.set(agent, spec);
  return spec;
}

interface Parts extends ToolParts {
  /** For agents that have no engine of their own. */
  readonly defaultEngine: Engine;
  readonly mcp: McpPool;
  readonly meter: Meter;
  readonly spans: Spans;
  readonly boardReader: BoardReader;
  readonly registry: AgentRegistry;
  readonly events: Events;
  /** Whether a stream in this process wants `run:partial` events of this work. */
  wantsPartials(subject: Subject): boolean;
  callAsTool(caller: Attempt, effects: Effects, agent: string, input: unknown): Promise<unknown>;
}

/** Builds the request that an engine gets. */
export class EngineCaller {
  constructor(private readonly parts: Parts) {}

  /** Gets the output from the attempt's stand-in, or else from the agent's engine or the flock's. */
  async evaluate(evaluation: Evaluation, input: unknown): Promise<unknown> {
    const { defaultEngine, mcp, meter, spans, boardReader, contextSteps, events } = this.parts;
    const { attempt, ctx, effects } = evaluation;
    const { agent } = attempt;
    const { instructions, outputs, mcps, name } = agent;
    const engine = attempt.standIn ?? agent.engine;
    if (!engine && outputs.length + agent.tools.length + mcps.size === 0) {
      throw new FlockError(
        "invalid_definition",
        `Agent "${name}" has no handler and publishes nothing, so a model has nothing to do. Add .publishes(Type) or .handle(fn).`,
        { retryable: false },
      );
    }
    const granted = await Promise.all(
      [...mcps].map(([server, allowed]) => mcp.tools(server, allowed)),
    );
    const loopSteps = contextSteps.loopSteps(attempt, effects);
    // A note must reach the journal before the run's commit does.
    if (loopSteps.note) await contextSteps.stepsOf(attempt).journal.load();
    if (ctx.history.length > 0) loopSteps.note?.(historyNote(name, ctx.history));
    const computed = typeof instructions === "function";
    const partialEmitter = () => this.#partialEmitter(evaluation);
    const request: RunEngineRequest = {
      agent: specOf(agent),
      instructions: computed
        ? checkText(await instructions(input, ctx), "The result of instructions()")
        : instructions,
      computedInstructions: computed,
      input,
      inputs: agent.schedule ? await boardReader.arrivedSinceLastFiring(attempt) : ctx.inputs,
      gathered: gatheredOf(attempt),
      context: ctx.context,
      tools: this.#toolsOf(evaluation, granted.flat()),
      locals: ctx.locals,
      get origin() {
        return ctx.origin;
      },
      candidate: effects.candidate ?? 0,
      step: ctx.step,
      loopSteps,
      signal: attempt.signal,
      validate: async (output) =>
        new ValidatedOutput(joinOutput(agent, await parseOutput(agent, output))),
      stream: (chunk, source) => {
        if (source !== "model") ctx.stream(chunk);
        else if (events.hasListeners && !attempt.ended)
          events.emitProgress("run:chunk", attempt, { source, chunk });
      },
      get partial() {
        return partialEmitter();
      },
      ...(attempt.turn && {
        history: attempt.turn.history,
        keepRounds(rounds) {
          effects.rounds = adopt(rounds);
        },
      }),
      log: ctx.log,
      reserve: (call) => meter.reserve(attempt.root, call),
      trace: traceWithin(spans, attempt),
    };
    attempt.throwIfAborted();
    const output = await (engine ?? defaultEngine).evaluate(request);
    if (!(output instanceof ValidatedOutput)) {
      if (output !== undefined && output !== null) request.partial?.(output);
      return output;
    }
    if (output.value !== undefined) request.partial?.(output.value);
    return new ValidatedOutput(copy(output.value));
  }

  #partialEmitter({ attempt, effects }: Evaluation): RunEngineRequest["partial"] {
    const { events, wantsPartials } = this.parts;
    if (!events.hasListeners) return undefined;
    if (!wantsPartials(attempt.subject) && !events.arePartialsFollowed(attempt)) return undefined;
    const candidate = effects.candidate ?? 0;
    return (output) => {
      if (!attempt.ended) events.emitProgress("run:partial", attempt, { output, candidate });
    };
  }

  #toolsOf(evaluation: Evaluation, granted: readonly Tool[]): Tool[] {
    const { registry, callAsTool } = this.parts;
    const { attempt, effects } = evaluation;
    const declared = [...attempt.agent.tools, ...granted];
    const tools = declared.map((tool) =>
      "isAgent" in tool
        ? {
            ...describeAgentTool(registry.require(tool.name)),
            execute: (input: unknown) => callAsTool(attempt, effects, tool.name, input),
          }
        : tool,
    );
    const mayPark = declared.some((tool) => "isAgent" in tool || tool.needsApproval);
    return bindTools(this.parts, evaluation, tools, mayPark);
  }
}

import type { ContextProvider } from "../../agent/context.js";
import type { AgentDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { syncResult } from "../../board/check.js";
import { WorkflowError } from "../../board/workflow-error.js";
import type { Spans } from "../spans/spans.js";

/** Which of the optional stages an agent's attempts go through. */
export interface RunPlan {
  readonly agent: AgentDefinition;
  /** The agent's provider or the flock's, with the redaction of both. */
  readonly contextProvider: ContextProvider | undefined;
  readonly hasHooks: boolean;
  /** An output has `where` or `validate`. */
  readonly hasOutputRules: boolean;
  /** No hooks, context, history, candidates or person: the handler or engine is all there is to call. */
  readonly isPlain: boolean;
  /** The agent stands on a cycle of the declared graph. */
  readonly isOnCycle: boolean;
  /** The agent consumes `WorkflowError`, through which failures can form a loop. */
  readonly consumesErrors: boolean;
  readonly isTraced: boolean;
}

interface Parts {
  readonly registry: AgentRegistry;
  readonly spans: Spans;
  readonly flockContextProvider: ContextProvider | undefined;
}

/** Makes each definition's plan once, so that a run does not ask about features it does not use. */
export class RunPlans {
  #plans = new WeakMap<AgentDefinition, RunPlan>();

  constructor(private readonly parts: Parts) {}

  of(agent: AgentDefinition): RunPlan {
    return this.#plans.get(agent) ?? this.#make(agent);
  }

  /** Renews the plans if tracing has been switched on or off. Each worker, `invoke` and `respond` calls this first. */
  checkTracing(): void {
    this.parts.spans.isEnabled();
  }

  /** Call when the graph has changed, or tracing has been switched on or off. */
  clear(): void {
    this.#plans = new WeakMap();
  }

  #make(agent: AgentDefinition): RunPlan {
    const { registry, spans, flockContextProvider } = this.parts;
    const contextProvider = combine(flockContextProvider, agent.contextProvider);
    const hasHooks = agent.components.length > 0;
    const plan = {
      agent,
      contextProvider,
      hasHooks,
      hasOutputRules: agent.outputs.some(({ where, validate }) => where ?? validate),
      isPlain:
        !hasHooks && !contextProvider && !agent.bestOf && !agent.human && !agent.conversation,
      isOnCycle: registry.isOnCycle(agent.name),
      consumesErrors: agent.subscriptions.some((each) => each.typeByName.has(WorkflowError.name)),
      isTraced: spans.isEnabled(),
    };
    this.#plans.set(agent, plan);
    return plan;
  }
}

/** An agent's own provider chooses in place of the flock's, but cannot undo the flock's redaction. */
function combine(
  shared: ContextProvider | undefined,
  own: ContextProvider | undefined,
): ContextProvider | undefined {
  if (!own || !shared?.redact || own === shared) return own ?? shared;
  return {
    select: (request) => own.select(request),
    redact(payload) {
      const clean = syncResult(shared.redact?.(payload), "redact");
      return own.redact ? own.redact(clean) : clean;
    },
  };
}

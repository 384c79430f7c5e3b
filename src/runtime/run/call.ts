import type { AgentDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { invalidArgument } from "../../board/check.js";
import { show, toError } from "../../board/errors.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { outputSchema } from "../../board/output-schema.js";
import type { FlockType } from "../../board/type.js";
import { hiddenFor, Visibility } from "../../board/visibility.js";
import { ValidatedOutput } from "../../engine/engine.js";
import { sleep } from "../../util/alarm.js";
import { copy } from "../../util/copy.js";
import type { Job } from "../queue/job.js";
import type { RetryLog } from "../report/retry-log.js";
import { digestOf } from "../steps/digest.js";
import { addEffects, type Effects } from "../steps/effects.js";
import type { StepScope } from "../steps/step-scope.js";
import { takesInput } from "./agent-tool.js";
import { Attempt } from "./attempt.js";
import type { AttemptPolicy, AttemptRunner } from "./attempt-runner.js";
import type { BoardReader } from "./board-reader.js";
import { visibilityOf } from "./completion.js";
import type { ContextSteps } from "./context-steps.js";
import { type InputParts, parseInput } from "./input.js";
import { joinOutput, type Payloads } from "./output.js";
import type { RunPlans } from "./plan.js";
import { withPublished } from "./published.js";

interface Parts extends InputParts {
  readonly registry: AgentRegistry;
  readonly plans: RunPlans;
  readonly runner: AttemptRunner;
  readonly retries: RetryLog;
  readonly contextSteps: ContextSteps;
  readonly boardReader: BoardReader;
  readonly limits: Required<Limits>;
}

/** `ctx.call`: runs another agent as a step. It runs in its caller's slot, so nesting never waits for one. */
export class AgentCalls {
  readonly #policy: AttemptPolicy = {
    changeFor: () => undefined,
    onFailure: (attempt, error) => {
      const delay = this.parts.runner.retryDelay(attempt, error);
      return delay === undefined ? undefined : attempt.nextJob(Date.now() + delay);
    },
  };

  constructor(private readonly parts: Parts) {}

  async call(caller: Attempt, effects: Effects, given: unknown, input: unknown): Promise<unknown> {
    const name = typeof given === "string" ? given : (given as { name?: unknown })?.name;
    if (typeof name !== "string")
      throw invalidArgument(`ctx.call() takes an agent or its name, not ${show(given)}.`);
    // The digest keeps calls that run side by side apart, in whatever order a retry makes them.
    return this.#asStep(caller, effects, name, digestOf(input), (agent, envelope) =>
      parseInput(this.parts, agent, input, envelope),
    );
  }

  /** For an agent that is a tool. The engine has parsed `input`, so it is checked and not transformed again. */
  callAsTool(caller: Attempt, effects: Effects, name: string, input: unknown): Promise<unknown> {
    return this.#asStep(caller, effects, name, undefined, (agent, envelope) => {
      const [subscription] = agent.subscriptions;
      if (!subscription || !takesInput(agent))
        return parseInput(this.parts, agent, undefined, envelope);
      const type = subscription.types[0] as FlockType;
      const types = [{ ...type, schema: outputSchema(type.schema, "refinements") }];
      const checking = { ...agent, subscriptions: [{ ...subscription, types }] };
      return parseInput(this.parts, checking, input, { ...envelope, writtenAs: type });
    });
  }

  #asStep(
    caller: Attempt,
    effects: Effects,
    name: string,
    digest: string | undefined,
    parse: (
      agent: AgentDefinition,
      envelope: Parameters<typeof parseInput>[3],
    ) => ReturnType<typeof parseInput>,
  ): Promise<unknown> {
    const work = async (scope: StepScope) => {
      const agent = this.#callable(caller, name);
      const { correlationId, agent: by } = caller.job;
      const { inherited } = caller;
      const parsed = await parse(agent, {
        correlationId,
        producedBy: by,
        visibility: hiddenFor(inherited, agent) === 0 ? inherited : Visibility.private([name, by]),
        origin: caller.origin,
      });
      const id = `${caller.root.job.id}:${digestOf(scope.path)}`;
      const trigger = { type: "invoke", by } as const;
      const job = { id, agent: name, correlationId, trigger, ...parsed };
      return this.#attemptUntilDone(caller, scope, agent, job).finally(() => {
        if (caller.signal.aborted) this.parts.retries.logGivenUp(id);
        else this.parts.retries.forget(id);
      });
    };
    const toRecord = (output: unknown) => ({ value: copy(output) });
    const step = { kind: "call", name, digest, work, toRecord } as const;
    return this.parts.contextSteps.run(caller, effects, step);
  }

  #callable(caller: Attempt, name: string): AgentDefinition {
    const { registry, limits } = this.parts;
    const agent = registry.require(name);
    if (!agent.acceptsInstructions) {
      throw invalidArgument(
        `Agent "${name}" takes no instructions, so it cannot be called. Publish a type it consumes.`,
      );
    }
    let depth = 1;
    for (let outer = caller.caller; outer; outer = outer.attempt.caller) depth++;
    if (depth <= limits.callDepth) return agent;
    const problem = `Agent "${caller.agent.name}" cannot call "${name}", as the calls nest too deeply`;
    throw limitExceeded(problem, "callDepth", limits);
  }

  async #attemptUntilDone(
    caller: Attempt,
    scope: StepScope,
    agent: AgentDefinition,
    first: Job,
  ): Promise<unknown> {
    const { plans, runner } = this.parts;
    for (let job = first; ; ) {
      const attempt = new Attempt(job, plans.of(agent));
      attempt.calledBy(caller, scope);
      if (agent.human) attempt.standIn = { evaluate: () => this.#askPerson(attempt, scope) };
      const outcome = await runner.run(attempt, this.#policy);
      if (outcome.status === "succeeded") {
        const payloads = withPublished(attempt, outcome.product.payloads);
        checkVisibleToCaller(caller, attempt, payloads);
        addEffects(scope.effects, outcome.product);
        return joinOutput(agent, payloads);
      }
      if (!outcome.retry) throw outcome.thrown;
      this.parts.retries.add(job.id, job.agent, toError(outcome.thrown));
      job = outcome.retry;
      await sleep((job.dueAt ?? 0) - Date.now(), caller.signal);
    }
  }

  /** `respond` has parsed the answer. */
  async #askPerson(attempt: Attempt, scope: StepScope): Promise<ValidatedOutput> {
    const { contextSteps, boardReader } = this.parts;
    const { agent, plan, job } = attempt;
    const inputs = attempt.inputs ?? boardReader.present(plan, job.inputs);
    const question = () => ({ kind: "output", agent: agent.name, inputs }) as const;
    const steps = contextSteps.stepsOf(attempt);
    const { answer } = await steps.ask(scope, question, { timeoutMs: agent.human?.timeoutMs });
    return new ValidatedOutput(answer);
  }
}

/** A call gives no way round visibility: the caller gets only what it could have read on the board. */
function checkVisibleToCaller(caller: Attempt, called: Attempt, payloads: Payloads): void {
  for (const [index, output] of called.agent.outputs.entries()) {
    for (const payload of payloads[index] ?? []) {
      const visibility = visibilityOf(output, payload, called);
      caller.recordRead([{ visibility }]);
      if (hiddenFor(visibility, caller.agent) === 0) continue;
      throw invalidArgument(
        `Agent "${caller.agent.name}" may not see the ${output.type.name} that "${called.agent.name}" returned. Change that output's visibility, or the caller's .identity().`,
      );
    }
  }
}

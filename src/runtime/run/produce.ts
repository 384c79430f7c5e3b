import type { RunContext } from "../../agent/context.js";
import type { AgentDefinition } from "../../agent/definition.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { FlockError, show } from "../../board/errors.js";
import { hiddenFor } from "../../board/visibility.js";
import type { QueuedRun } from "../../board/work.js";
import { ValidatedOutput } from "../../engine/engine.js";
import { isPlain } from "../../util/copy.js";
import type { Histories } from "../conversation/histories.js";
import type { Events } from "../events/events.js";
import type { DeadlockGuard } from "../lifecycle/deadlock-guard.js";
import { concurrencyKeyOf } from "../queue/concurrency-key.js";
import { addEffects, type Effects } from "../steps/effects.js";
import type { AgentHooks } from "./agent-hooks.js";
import type { Attempt } from "./attempt.js";
import { type BoardReader, redactTurn } from "./board-reader.js";
import { AttemptContext, type ContextParts } from "./context.js";
import type { EngineCaller } from "./engine-request.js";
import { inputOf } from "./input.js";
import { type InstructionParts, instructedRuns } from "./instructions.js";
import { applyRules, joinOutput, type Payloads, parseOutput, splitOutput } from "./output.js";
import { checkTotals, definitionForOutput } from "./published.js";

/** What an attempt has made, ready to commit. */
export interface Product extends Effects {
  payloads: Payloads;
  /** The runs that its `instructions` ask for. */
  instructed: QueuedRun[] | undefined;
}

interface Parts extends InstructionParts {
  readonly agentHooks: AgentHooks;
  readonly boardReader: BoardReader;
  readonly histories: Histories;
  readonly engineCaller: EngineCaller;
  readonly guard: DeadlockGuard;
  readonly events: Events;
  readonly context: ContextParts;
}

const NO_PAYLOADS: Payloads = [];

/** Runs an agent's code: from an attempt's stored inputs to its checked outputs. It commits nothing. */
export class Producer {
  constructor(private readonly parts: Parts) {}

  /** Rejects as soon as the attempt is aborted or times out. */
  produce(attempt: Attempt): Promise<Product> {
    checkInputsVisible(attempt);
    // The queue cannot fail a run whose key it could not make, so the key is made again here.
    if (attempt.agent.concurrencyBy && !attempt.isInvoked && !attempt.caller)
      concurrencyKeyOf(attempt.agent, attempt.job);
    const product: Product = {
      payloads: NO_PAYLOADS,
      writes: undefined,
      instructions: undefined,
      instructed: undefined,
    };
    const ctx = new AttemptContext(this.parts.context, attempt, product);
    if (!attempt.plan.isPlain)
      return attempt.race(this.#produceInStages(attempt, ctx, product), () => product);

    // The fast path: the same as the stages below, for an agent that has none of the optional ones.
    return attempt.race(this.#evaluate(attempt, ctx, product), (output) => {
      const payloads = this.#parse(attempt, output);
      return payloads instanceof Promise
        ? payloads.then((parsed) => this.#finish(attempt, product, parsed))
        : this.#finish(attempt, product, payloads);
    });
  }

  async #produceInStages(attempt: Attempt, ctx: RunContext, product: Product): Promise<void> {
    const { agentHooks, boardReader } = this.parts;
    const { agent } = attempt;
    const { contextProvider } = attempt.plan;
    await agentHooks.initialize(attempt);
    // The inputs of `invoke` and `ctx.call` are not on the board, so they belong to no thread.
    if (agent.conversation && !attempt.isInvoked && !attempt.caller) {
      attempt.turn = await this.parts.histories.open(attempt.job, agent.conversation, (turn) =>
        redactTurn(attempt.plan, turn),
      );
    }
    if (contextProvider?.redact) attempt.inputs = ctx.inputs;
    await agentHooks.preConsume(attempt, ctx);
    // A person is asked only now, so that an input which a hook refuses fails the run and not their answer.
    if (agent.human && !attempt.standIn) return;
    if (contextProvider)
      attempt.context = await boardReader.selectContext(attempt, contextProvider, ctx);

    const supplied = await agentHooks.preEvaluate(attempt, ctx);
    attempt.throwIfAborted();
    const payloads =
      supplied ??
      (agent.bestOf && !agent.human
        ? await this.#bestOf(attempt, agent.bestOf, product)
        : await this.#parse(attempt, await this.#evaluate(attempt, ctx, product)));
    await this.#finish(attempt, product, await agentHooks.postEvaluate(attempt, payloads, ctx));
  }

  #evaluate(attempt: Attempt, ctx: RunContext, effects: Effects): unknown {
    const { handler } = attempt.agent;
    const input = inputOf(attempt);
    if (handler && !attempt.standIn) return this.parts.guard.call(handler, input, ctx);
    return this.parts.engineCaller.evaluate({ attempt, ctx, effects }, input);
  }

  #parse(attempt: Attempt, output: unknown): Payloads | Promise<Payloads> {
    const agent = definitionForOutput(attempt);
    attempt.throwIfAborted();
    if (output instanceof ValidatedOutput) return splitOutput(agent, output.value);
    if (agent.outputs.length === 0 && agent.handler && isPlain(output)) {
      this.parts.events.warnOnce(
        `Agent "${agent.name}" returned an object, but publishes nothing. Add .publishes(Type), or return nothing.`,
      );
    }
    return parseOutput(agent, output);
  }

  /** Applies the output rules, and checks the inputs that `ctx.instruct` was given. */
  #finish(attempt: Attempt, product: Product, payloads: Payloads): Product | Promise<Product> {
    if (attempt.hasPublished) checkTotals(attempt, payloads, true);
    product.payloads = attempt.plan.hasOutputRules ? applyRules(attempt.agent, payloads) : payloads;
    return product.instructions ? this.#instruct(attempt, product) : product;
  }

  async #instruct(attempt: Attempt, product: Product): Promise<Product> {
    product.instructed = await instructedRuns(this.parts, attempt, product.instructions ?? []);
    return product;
  }

  /** Only the winner's memory writes and instructions count. If all candidates fail, the first error is thrown. */
  async #bestOf(
    attempt: Attempt,
    { count, score }: NonNullable<AgentDefinition["bestOf"]>,
    product: Product,
  ): Promise<Payloads> {
    const candidate = async (index: number) => {
      const effects: Effects = { candidate: index };
      const ctx = new AttemptContext(this.parts.context, attempt, effects);
      const payloads = await this.#parse(attempt, await this.#evaluate(attempt, ctx, effects));
      const output = joinOutput(attempt.agent, applyRules(attempt.agent, payloads));
      const points = output === undefined ? -Infinity : await score(output);
      if (typeof points !== "number" || Number.isNaN(points))
        throw invalidArgument(`The score of bestOf() must be a number, not ${show(points)}.`);
      return { payloads, effects, points };
    };
    const results = await Promise.allSettled(
      Array.from({ length: count }, (_, index) => candidate(index)),
    );
    const finished = results.flatMap((each) => (each.status === "fulfilled" ? each.value : []));
    if (finished.length === 0) throw (results[0] as PromiseRejectedResult).reason;
    const { payloads, effects } = finished.reduce((best, next) =>
      next.points > best.points ? next : best,
    );
    addEffects(product, effects);
    product.rounds = effects.rounds;
    return payloads;
  }
}

/** An agent's identity can change between the queueing of a run and its start. */
function checkInputsVisible({ agent, job }: Attempt): void {
  for (let index = 0; index < job.inputs.length; index++) {
    const input = job.inputs[index] as StoredArtifact;
    if (input.visibility.kind === "public" || hiddenFor(input.visibility, agent) !== Infinity)
      continue;
    const message = `Agent "${agent.name}" may no longer see its ${input.type} input. Restore its .identity(), then call flock.retry(runId).`;
    throw new FlockError("invalid_definition", message, { retryable: false });
  }
}

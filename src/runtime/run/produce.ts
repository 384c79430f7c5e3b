import type { AgentContext } from "../../agent/context.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { FlockError, show } from "../../board/errors.js";
import { hiddenFor } from "../../board/visibility.js";
import { ValidatedOutput } from "../../engine/engine.js";
import { isPlain } from "../../util/copy.js";
import type { Attempt } from "./attempt.js";
import { type Effects, RunContext } from "./context.js";
import { callEngine } from "./engine-request.js";
import { postEvaluate, preConsume, preEvaluate } from "./hooks.js";
import { inputOf } from "./input.js";
import { applyRules, joinOutput, type Payloads, parseOutput, splitOutput } from "./output.js";
import { providerOf, selectContext } from "./select-context.js";

/** What an attempt has made, ready to commit. */
export interface Product extends Effects {
  payloads: Payloads;
}

const NO_PAYLOADS: Payloads = [];

/** An output that has been parsed already: a component's, or the best candidate's. */
class Parsed {
  constructor(readonly payloads: Payloads) {}
}

/** One attempt, from stored inputs to checked outputs: hooks, context, handler or engine, output rules. */
export function produce(attempt: Attempt): Promise<Product> {
  const { agent } = attempt;
  const product: Product = { payloads: NO_PAYLOADS, writes: undefined, instructions: undefined };
  const ctx = new RunContext(attempt, product);
  attempt.throwIfAborted();
  checkVisible(attempt);
  const direct = agent.components.length === 0 && !agent.bestOf && !providerOf(attempt);
  const output = direct ? evaluate(attempt, ctx, 0) : prepareAndEvaluate(attempt, ctx, product);
  return attempt.race(output, (value) => {
    const payloads = value instanceof Parsed ? value.payloads : parse(attempt, value);
    if (payloads instanceof Promise || agent.components.length > 0)
      return review(attempt, ctx, product, payloads);
    product.payloads = applyRules(agent, payloads);
    return product;
  });
}

async function prepareAndEvaluate(
  attempt: Attempt,
  ctx: AgentContext,
  product: Product,
): Promise<unknown> {
  const { agent } = attempt;
  const supplied = await prepare(attempt, ctx);
  if (supplied) return new Parsed(supplied);
  return agent.bestOf && !agent.human
    ? new Parsed(await bestOf(attempt, agent.bestOf, product))
    : evaluate(attempt, ctx, 0);
}

async function review(
  attempt: Attempt,
  ctx: AgentContext,
  product: Product,
  payloads: Payloads | Promise<Payloads>,
): Promise<Product> {
  product.payloads = applyRules(attempt.agent, await postEvaluate(attempt, await payloads, ctx));
  return product;
}

/** Before a person is asked: an input that a hook refuses fails the run now, not the answer later. */
export function screen(attempt: Attempt): Promise<void> {
  return attempt.race(consume(attempt), () => {});
}

async function consume(attempt: Attempt): Promise<void> {
  checkVisible(attempt);
  await attempt.runtime.lifecycles.initialize(attempt);
  await preConsume(attempt, new RunContext(attempt, {}));
}

/** An agent's identity can change between the queueing of a run and its start. */
function checkVisible({ agent, job }: Attempt): void {
  for (let index = 0; index < job.inputs.length; index++) {
    const input = job.inputs[index] as StoredArtifact;
    if (hiddenFor(input.visibility, agent) !== Infinity) continue;
    const message = `Agent "${agent.name}" may no longer see its ${input.type} input. Restore its .identity(), then call flock.retry(runId).`;
    throw new FlockError("invalid_definition", message, { retryable: false });
  }
}

/** Returns the output if a component supplies it. */
async function prepare(attempt: Attempt, ctx: AgentContext): Promise<Payloads | undefined> {
  const provider = providerOf(attempt);
  await attempt.runtime.lifecycles.initialize(attempt);
  if (provider?.redact) attempt.inputs = ctx.inputs;
  await preConsume(attempt, ctx);
  if (provider) attempt.context = await selectContext(attempt, provider, ctx.inputs);
  const supplied = await preEvaluate(attempt, () => inputOf(attempt), ctx);
  attempt.throwIfAborted();
  return supplied;
}

function evaluate(attempt: Attempt, ctx: AgentContext, candidate: number): unknown {
  const { handler } = attempt.agent;
  const input = inputOf(attempt);
  if (!handler || attempt.engine) return callEngine(attempt, input, ctx, candidate);
  return attempt.runtime.asWork(handler, input, ctx);
}

function parse(attempt: Attempt, output: unknown): Payloads | Promise<Payloads> {
  const { agent, runtime } = attempt;
  attempt.throwIfAborted();
  if (output instanceof ValidatedOutput) return splitOutput(agent, output.value);
  if (agent.outputs.length === 0 && agent.handler && isPlain(output)) {
    runtime.warnOnce(
      `Agent "${agent.name}" returned an object, but publishes nothing. Add .publishes(Type), or return nothing.`,
    );
  }
  return parseOutput(agent, output);
}

/** Only the winner's memory writes and instructions count. If all candidates fail, the first error stands. */
async function bestOf(
  attempt: Attempt,
  { count, score }: NonNullable<Attempt["agent"]["bestOf"]>,
  product: Product,
): Promise<Payloads> {
  const candidate = async (index: number) => {
    const effects: Effects = {};
    const payloads = await parse(
      attempt,
      await evaluate(attempt, new RunContext(attempt, effects), index),
    );
    const output = joinOutput(attempt.agent, applyRules(attempt.agent, payloads));
    const points = output === undefined ? -Infinity : await score(output);
    if (typeof points !== "number" || Number.isNaN(points))
      throw invalidArgument(`The score of bestOf() must be a number, not ${show(points)}.`);
    return { payloads, effects, points };
  };
  const results = await Promise.allSettled(
    Array.from({ length: count }, (_, index) => candidate(index)),
  );
  const finished = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
  if (finished.length === 0) throw (results[0] as PromiseRejectedResult).reason;
  const { payloads, effects } = finished.reduce((best, next) =>
    next.points > best.points ? next : best,
  );
  product.writes ??= [];
  product.writes.push(...(effects.writes ?? []));
  product.instructions = [...(product.instructions ?? []), ...(effects.instructions ?? [])];
  return payloads;
}

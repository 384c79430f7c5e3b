import type { AgentComponent, Awaitable } from "../agent/component.js";
import type { AgentContext } from "../agent/context.js";
import type { Artifact } from "../board/artifact.js";
import { checkFunction, checkName, checkOptions, invalidArgument } from "../board/check.js";
import { FlockError } from "../board/errors.js";
import { isPlain } from "../util/copy.js";

/** What a guardrail's check says against a value. Returning nothing lets it pass. */
export type GuardrailVerdict<Value = unknown> =
  /** Fails the run with this reason and the code `"guardrail_blocked"`. It is not retried. */
  | { readonly block: string }
  /** Logs this reason as a warning, and goes on. */
  | { readonly warn: string }
  /** Goes on with this value in its place. An output is checked against its schema again; an input is not. */
  | { readonly rewrite: Value };

/** Options of {@link guardrail}. Give `input`, `output` or both. */
export interface GuardrailOptions<Input = unknown, Output = unknown> {
  /** Names it in errors, logs and traces. */
  name?: string;
  /** Checks each input payload, before the cache, the context and the handler or model. */
  input?: (
    payload: Input,
    ctx: AgentContext,
    artifact: Artifact,
  ) => Awaitable<GuardrailVerdict<Input> | void>;
  /** Checks the output, in the shape a handler returns it, before it is published. It is not called if there is none. */
  output?: (output: Output, ctx: AgentContext) => Awaitable<GuardrailVerdict<Output> | void>;
  /** Default 0. */
  priority?: number;
}

/**
 * Checks what goes into an agent and what comes out, and blocks it, warns of it or rewrites it.
 * A check that throws fails the attempt, which `.retry()` may repeat.
 *
 * @example
 * agent.withUtilities(guardrail({
 *   output: ({ text }: { text: string }) => (text.includes("refund") ? { block: "promises money" } : undefined),
 * }));
 */
export function guardrail<Input = unknown, Output = unknown>(
  options: GuardrailOptions<Input, Output>,
): AgentComponent {
  checkOptions(options, ["name", "input", "output", "priority"], "guardrail()");
  const { input, output, priority } = options;
  const name = checkName(options.name ?? "guardrail", "The name of guardrail()");
  const title = options.name === undefined ? "A guardrail" : `The guardrail "${name}"`;
  if (input === undefined && output === undefined)
    throw invalidArgument("guardrail() needs a check: give it input, output or both.");
  const component: AgentComponent = { name, priority };

  if (input !== undefined) {
    checkFunction(input, "The input of guardrail()");
    component.onPreConsume = async (inputs, ctx) => {
      const checked: Artifact[] = [];
      for (const artifact of inputs) {
        ctx.signal.throwIfAborted();
        const verdict = await input(artifact.payload as Input, ctx, artifact);
        const change = enforce(verdict, title, `the ${artifact.type} input`, ctx);
        checked.push(change ? { ...artifact, payload: change.rewrite } : artifact);
      }
      return checked;
    };
  }
  if (output !== undefined) {
    checkFunction(output, "The output of guardrail()");
    component.onPostEvaluate = async (value, ctx) => {
      if (value === undefined) return undefined;
      const change = enforce(await output(value as Output, ctx), title, "the output", ctx);
      return change && { output: change.rewrite };
    };
  }
  return component;
}

/** What is no verdict fails the run: a `false` meant as a refusal must not let anything through. */
function enforce(
  verdict: unknown,
  title: string,
  what: string,
  ctx: AgentContext,
): { rewrite: unknown } | undefined {
  if (verdict === undefined) return undefined;
  if (isPlain(verdict) && Object.keys(verdict).length === 1) {
    if ("rewrite" in verdict) return { rewrite: verdict.rewrite };
    if (typeof verdict.block === "string") {
      const message = `${title} blocked ${what} of agent "${ctx.agent}": ${verdict.block}`;
      throw new FlockError("guardrail_blocked", message, { retryable: false });
    }
    if (typeof verdict.warn === "string") {
      ctx.log.warn(`${title} warns of ${what}: ${verdict.warn}`);
      return undefined;
    }
  }
  // The value stays out of the message: it may be the very payload that was to be kept back.
  throw invalidArgument(
    `${title} must return nothing, or one of { block: reason }, { warn: reason } and { rewrite: value }.`,
  );
}

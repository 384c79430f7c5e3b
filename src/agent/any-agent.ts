import type { Agent } from "./builder.js";
import type { ConcurrencyOptions } from "./options.js";

/** The calls that change how an agent runs, but not its input or output types. */
type Setting =
  | "description"
  | "model"
  | "withEngine"
  | "conversation"
  | "identity"
  | "preventSelfTrigger"
  | "acceptInstructions"
  | "timeout"
  | "retry"
  | "withContext"
  | "withUtilities"
  | "withTools"
  | "withMcps";

/**
 * An agent with any input and output types, for lists of agents and functions that configure them.
 *
 * @example
 * const harden = (agent: AnyAgent) => agent.timeout("1m").retry({ attempts: 3 });
 */
export type AnyAgent = {
  readonly name: string;
  maxConcurrency: (limit: number, options?: ConcurrencyOptions) => AnyAgent;
} & {
  [Method in Setting]: (...args: Parameters<Agent[Method]>) => AnyAgent;
};

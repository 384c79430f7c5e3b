import type { Artifact } from "./artifact.js";

/** One completed run of an agent with `.conversation()`. */
export interface ConversationTurn {
  readonly runId: string;
  readonly agent: string;
  readonly inputs: readonly Artifact[];
  /** The replies in which the model called tools, in order. */
  readonly rounds: readonly ToolRound[];
  readonly outputs: readonly Artifact[];
}

/** A reply that called tools, with the results. It belongs to no provider, and holds only JSON. */
export interface ToolRound {
  /** What the model said beside its calls. */
  readonly text: string;
  readonly calls: readonly {
    readonly id: string;
    readonly tool: string;
    readonly input: unknown;
    /** What the model was shown of the result, or the message of a failure. */
    readonly output: unknown;
    readonly failed: boolean;
  }[];
}

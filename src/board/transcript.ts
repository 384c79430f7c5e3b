import type { ToolRound } from "./turn.js";

/**
 * One thing that happened in a run. `agent` is the run's agent, or one that it called.
 *
 * Attachments are named, but not kept. `invoke` leaves no transcript. A `scriptedModel` appears as
 * the model `"scripted"`, with the instructions and the input as its prompt.
 */
export type TranscriptEntry = { readonly agent: string } & (
  | {
      /** The earlier turns of a conversation, as the engine got them. */
      readonly type: "history";
      readonly turns: readonly {
        readonly runId: string;
        readonly inputs: readonly unknown[];
        readonly rounds: readonly ToolRound[];
        readonly outputs: readonly unknown[];
      }[];
    }
  | {
      /** What a model was sent: at the start, or to have it correct or finish its answer. */
      readonly type: "prompt";
      readonly model: string;
      readonly system?: string;
      readonly text: string;
    }
  | {
      readonly type: "reply";
      readonly model: string;
      readonly text: string;
      /** `arguments` is the JSON text that the model wrote. */
      readonly calls: readonly {
        readonly id: string;
        readonly tool: string;
        readonly arguments: string;
      }[];
    }
  | {
      /** What the model was told of its call with this `id`. */
      readonly type: "tool_result";
      readonly id: string;
      readonly tool: string;
      readonly text: string;
      readonly failed: boolean;
    }
  | {
      readonly type: "request";
      readonly id: string;
      readonly kind: "approval" | "output";
      readonly tool?: { readonly name: string; readonly input: unknown };
      /** `undefined` until a person has answered. */
      readonly answer: unknown;
    }
  | {
      readonly type: "step";
      /** `ctx.step`, `ctx.call`, `ctx.publish`, or a tool call by an engine of your own. */
      readonly kind: "step" | "call" | "publish" | "tool";
      readonly name: string;
      readonly result: unknown;
    }
);

import { checkCount, checkOptions } from "../board/check.js";

/** Options of `conversation`. With neither, the model is sent the last 50 turns. */
export interface ConversationOptions {
  /** How many earlier turns the model is sent, at most. With only `maxTokens` given, there is no limit. */
  maxTurns?: number;
  /**
   * How many tokens those turns may have together, by an estimate that errs high. The new message,
   * the instructions and the context do not count.
   */
  maxTokens?: number;
}

export type HistoryLimits = Readonly<Required<ConversationOptions>>;

const DEFAULT_MAX_TURNS = 50;

export function toHistoryLimits(options: ConversationOptions): HistoryLimits {
  checkOptions(options, ["maxTurns", "maxTokens"], "conversation()");
  const { maxTokens, maxTurns = maxTokens === undefined ? DEFAULT_MAX_TURNS : Infinity } = options;
  return {
    maxTurns: checkCount(maxTurns, "The maxTurns of conversation()", 0),
    maxTokens: checkCount(maxTokens ?? Infinity, "The maxTokens of conversation()"),
  };
}

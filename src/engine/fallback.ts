import { refuseAiSdkModel } from "../board/ai-sdk-values.js";
import { invalidArgument } from "../board/check.js";
import { BudgetError, toError } from "../board/errors.js";
import { type Engine, ValidatedOutput } from "./engine.js";

/**
 * Tries each engine in turn until one gives a valid output. If all fail, so does the run, with the
 * last one's error; the others are logged. A cancelled run or a spent budget stops it at once.
 *
 * The next engine gets the finished tool rounds without their reasoning. A model that insists on
 * its own reasoning before each tool call may refuse them.
 *
 * @example
 * fallback([openai({ model: "gpt-4.1" }), anthropic({ model: "claude-sonnet-5-5" })]);
 */
export function fallback(engines: readonly Engine[]): Engine {
  const chain = Array.isArray(engines) ? [...engines] : [];
  chain.forEach(refuseAiSdkModel);
  if (chain.length === 0 || chain.some((engine) => typeof engine?.evaluate !== "function")) {
    throw invalidArgument(
      "fallback() takes an array of one or more engines, such as [openai({ model }), anthropic({ model })].",
    );
  }
  return {
    async evaluate(request) {
      for (let index = 0; ; index++) {
        try {
          const output = await chain[index].evaluate(request);
          return output instanceof ValidatedOutput ? output : await request.validate(output);
        } catch (error) {
          const isLast = index === chain.length - 1;
          if (isLast || request.signal.aborted || error instanceof BudgetError) throw error;
          request.log.warn(
            `Engine ${index + 1} of ${chain.length} failed, so the next is tried: ${toError(error).message}`,
          );
        }
      }
    },
  };
}

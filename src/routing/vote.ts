import { refuseAiSdkModel } from "../board/ai-sdk-values.js";
import { checkFiniteCount, checkOneOf, checkOptions, invalidArgument } from "../board/check.js";
import { BudgetError, toError, ValidationError } from "../board/errors.js";
import { type Engine, type EngineRequest, ValidatedOutput } from "../engine/engine.js";
import { type Choice, publishedChoice, UNSURE } from "./choice.js";

/** Options of {@link vote}. */
export interface VoteOptions {
  /** Whether an option needs more than half of the votes cast, or all of them. Default `"majority"`. */
  rule?: "majority" | "unanimous";
  /** With fewer votes cast, because voters failed, the choice is `"unsure"`. Default 1. */
  quorum?: number;
}

/**
 * An engine for an agent that publishes a `choice`. It asks all of `engines` at once, and gives
 * `"unsure"` unless they agree. A voter that fails has no vote; if all fail, so does the run. The
 * run also fails if a voter runs out of budget. A vote for `"unsure"` counts like any other.
 *
 * The run waits for every voter, and the usage of each counts. Each voter has its own steps, tool
 * calls and cassette recordings, and emits no `run:chunk` events.
 *
 * @example
 * vote([openai({ model: "gpt-4.1" }), anthropic({ model: "claude-sonnet-5-5" }), nearest({ embed })]);
 */
export function vote(engines: readonly Engine[], options: VoteOptions = {}): Engine {
  const voters = Array.isArray(engines) ? [...engines] : [];
  voters.forEach(refuseAiSdkModel);
  if (voters.length === 0 || voters.some((engine) => typeof engine?.evaluate !== "function")) {
    throw invalidArgument(
      "vote() takes an array of one or more engines, such as [openai({ model }), nearest({ embed })].",
    );
  }
  checkOptions(options, ["rule", "quorum"], "vote()");
  const rule = checkOneOf(options.rule ?? "majority", ["majority", "unanimous"], "vote(): rule");
  const quorum = checkFiniteCount(options.quorum ?? 1, "vote(): quorum");
  if (quorum > voters.length)
    throw invalidArgument(`vote(): quorum is ${quorum}, but there are ${voters.length} voters.`);

  return {
    async evaluate(request) {
      publishedChoice(request.agent, "vote()");
      // Every voter is awaited, even once the result is certain, so that its usage is counted.
      const results = await Promise.allSettled(
        voters.map((voter, index) => asVoter(request, index, () => ask(voter, index, request))),
      );
      request.signal.throwIfAborted();
      const votes = results.flatMap((each) => (each.status === "fulfilled" ? each.value : []));
      const errors = results.flatMap((each) => (each.status === "rejected" ? [each.reason] : []));
      const overBudget = errors.find((error) => error instanceof BudgetError);
      if (overBudget) throw overBudget;
      results.forEach((result, index) => {
        if (result.status === "fulfilled") return;
        request.log.warn(
          `Voter ${index + 1} of ${voters.length} failed, so it has no vote: ${toError(result.reason).message}`,
        );
      });
      if (votes.length === 0) throw errors[0];
      return count(votes, errors.length, { rule, quorum });
    },
  };
}

/** Gives each voter steps and tool rounds of its own. */
function asVoter(
  request: EngineRequest,
  index: number,
  work: () => Promise<string>,
): Promise<string> {
  return request.loopSteps ? request.loopSteps.scope(`voter ${index}`, work) : work();
}

async function ask(engine: Engine, index: number, request: EngineRequest): Promise<string> {
  const voter = [...(request.voter ?? []), index];
  // The voters write at once, and none of them writes the answer, so their chunks and snapshots are left out.
  const output = await engine.evaluate({ ...request, voter, stream() {}, partial: undefined });
  const { value } = output instanceof ValidatedOutput ? output : await request.validate(output);
  if (value !== undefined) return (value as Choice).choice;
  const message = "expected a choice, received nothing";
  throw new ValidationError("invalid_output", "Invalid vote", [{ path: "", message }]);
}

function count(votes: string[], failed: number, { rule, quorum }: Required<VoteOptions>): Choice {
  const tally = new Map<string, number>();
  for (const key of votes) tally.set(key, (tally.get(key) ?? 0) + 1);
  const ranked = [...tally].sort(([, a], [, b]) => b - a);
  const [leader, most] = ranked[0] as [string, number];
  const counts = ranked.map(([key, number]) => `${number} for "${key}"`).join(", ");
  const reason = `Votes: ${counts}${failed > 0 ? `; ${failed} failed` : ""}.`;
  const isAgreed = rule === "unanimous" ? most === votes.length : most > votes.length / 2;
  if (!isAgreed || votes.length < quorum || leader === UNSURE) return { choice: UNSURE, reason };
  return { choice: leader, confidence: most / (votes.length + failed), reason };
}

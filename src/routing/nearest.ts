import { checkFunction, checkOptions, ifGiven } from "../board/check.js";
import type { Embed } from "../engine/embed/embed.js";
import type { Engine } from "../engine/engine.js";
import { type Choice, publishedChoice, UNSURE } from "./choice.js";
import { DEFAULT_CACHE_BYTES, Embeddings } from "./embeddings.js";
import { beginningOf, checkText, textFields } from "./text.js";
import { checkFloor, embedTexts } from "./vectors.js";

/** Options of {@link nearest}. */
export interface NearestOptions<Input = unknown> {
  embed: Embed;
  /** Below this cosine similarity the choice is `"unsure"`. The right value depends on the model. Default 0. */
  floor?: number;
  /** Gives the text to embed from what a handler would get. Default: all strings in the input. */
  text?: (input: Input) => string | undefined;
}

const OWNER = "nearest()";

/**
 * An engine for an agent that publishes a `choice`. It picks the option whose description is
 * closest in meaning to the input, and calls no language model.
 *
 * The descriptions are embedded once, and each run embeds one text. The choice is `"unsure"` if the
 * two closest options tie, or if the input has no text, which makes no call.
 *
 * @example
 * flock.agent("router").consumes(Ticket).publishes(Team).withEngine(nearest({ embed, floor: 0.25 }));
 */
export function nearest<Input = unknown>(options: NearestOptions<Input>): Engine {
  checkOptions(options, ["embed", "floor", "text"], OWNER);
  const embed = checkFunction(options.embed, `${OWNER}: embed`);
  const floor = checkFloor(options.floor ?? 0, OWNER);
  const textOf = ifGiven(options.text, (text) => checkFunction(text, `${OWNER}: text`));
  // Only descriptions are kept. An input is seldom seen twice, and belongs to its caller.
  const descriptions = new Embeddings(embed, DEFAULT_CACHE_BYTES);

  return {
    async evaluate({ agent, input, inputs, signal, reserve, trace, log, locals }): Promise<Choice> {
      const entries = Object.entries(publishedChoice(agent, OWNER).options);
      const text = textOf
        ? checkText(textOf(input as Input), OWNER)
        : textFields(inputs.map(({ payload }) => payload));
      if (!text) return { choice: UNSURE, reason: "The input has no text." };

      const caller = { signal, reserve, trace, log, locals };
      const targets = await embedTexts(embed, [beginningOf(text)], caller);
      const passages = entries.map(([, description]) => ({ text: description, audience: "" }));
      const scores = await descriptions.similarities(passages, targets, caller);
      const ranked = entries
        .map(([key], index) => ({ key, score: scores[index] as number }))
        .sort((a, b) => b.score - a.score);
      return decide(ranked[0] as Scored, ranked[1], floor);
    },
  };
}

interface Scored {
  readonly key: string;
  readonly score: number;
}

function decide(best: Scored, second: Scored | undefined, floor: number): Choice {
  const closest = `The closest is "${best.key}" at ${best.score.toFixed(3)}`;
  const unsure = (reason: string) => ({ choice: UNSURE, reason });
  if (best.score < floor) return unsure(`${closest}, below the floor of ${floor}.`);
  // This is what a vector of zeros gives, as for words that a simple model does not know.
  if (best.score === 0) return unsure("The input has nothing in common with any option.");
  if (best.score === second?.score) return unsure(`${closest}, but "${second.key}" is as close.`);
  return {
    choice: best.key,
    confidence: Math.min(Math.max(best.score, 0), 1),
    reason: second
      ? `${closest}, then "${second.key}" at ${second.score.toFixed(3)}.`
      : `${closest}.`,
  };
}

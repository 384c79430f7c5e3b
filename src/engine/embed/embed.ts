import type { Locals } from "../../board/origin.js";
import type { EngineRequest } from "../engine.js";

/**
 * Turns texts into vectors: one for each text, in order, and all of one size. `nearest` and
 * `Context.similar` never send an empty text. If the function throws, or returns the wrong number
 * or size of vectors, the run fails.
 *
 * @example
 * const embed: Embed = (texts, options) => myModel.embed(texts, { signal: options?.signal });
 */
export interface Embed {
  (texts: string[], options?: EmbedOptions): Promise<number[][]>;
  /**
   * Names who pays for a run's calls. Runs of different accounts share no cached vector. Set
   * `account` if the embed function chooses a model or a key by `locals`.
   */
  account?(locals: Partial<Locals>): string | PromiseLike<string>;
}

/** What an {@link Embed} gets of the run that calls it. Through `reserve` it comes under budgets and into usage. */
export type EmbedOptions = Partial<
  Pick<EngineRequest, "signal" | "reserve" | "trace" | "log" | "locals">
>;

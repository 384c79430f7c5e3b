import type { ContextProvider, ContextRequest } from "../agent/context.js";
import type { Artifact } from "../board/artifact.js";
import { checkCount, checkFunction, checkOptions, ifGiven, syncResult } from "../board/check.js";
import { type ArtifactFilter, toQuery } from "../board/filter.js";
import type { Embed } from "../engine/embed/embed.js";
import { TimeSlice } from "../util/time-slice.js";
import { DEFAULT_CACHE_BYTES, Embeddings, type Passage } from "./embeddings.js";
import { checkText, textFields } from "./text.js";
import { checkFloor } from "./vectors.js";

/** Options of `Context.similar`. */
export interface SimilarOptions {
  embed: Embed;
  /** How many artifacts to choose at most. Default 5. */
  count?: number;
  /** Leaves out what is below this cosine similarity. Default: nothing is left out. */
  floor?: number;
  /** What to search, or a function that says so for each run. Its `limit` keeps the newest. Default: the whole board. */
  filter?: ArtifactFilter | ((request: ContextRequest) => ArtifactFilter);
  /** Gives the text to embed of an input or a candidate, after redaction. Default: all strings in the payload. */
  text?(payload: unknown, artifact: Artifact): string | undefined;
  /**
   * The most memory that kept vectors may take. Default 128 MiB.
   *
   * 10,000 vectors of 1,536 numbers take 63 MiB. Past the limit, every run embeds the excess again,
   * and a warning is logged once. At 100,000 such texts, a run embeds 79,000 and takes 7 s of CPU.
   */
  cacheBytes?: number;
}

const OWNER = "Context.similar()";

export function similar(options: SimilarOptions): ContextProvider {
  checkOptions(options, ["embed", "count", "floor", "filter", "text", "cacheBytes"], OWNER);
  const { filter = {} } = options;
  if (typeof filter !== "function") toQuery(filter);
  const count = checkCount(options.count ?? 5, `${OWNER}: count`);
  const floor = checkFloor(options.floor ?? -1, OWNER);
  const textOf = ifGiven(options.text, (text) => checkFunction(text, `${OWNER}: text`));
  const embeddings = new Embeddings(
    checkFunction(options.embed, `${OWNER}: embed`),
    checkCount(options.cacheBytes ?? DEFAULT_CACHE_BYTES, `${OWNER}: cacheBytes`, 0),
  );
  const slice = new TimeSlice();

  const passageOf = (artifact: Artifact): Passage => ({
    text: textOf
      ? checkText(textOf(artifact.payload, artifact), OWNER)
      : textFields(artifact.payload),
    audience: JSON.stringify(artifact.visibility),
  });

  let hasWarned = false;
  function warnOfUnreadable(found: readonly Artifact[], { log }: ContextRequest): void {
    const first = hasWarned ? undefined : found.find(({ unreadable }) => unreadable);
    if (!first) return;
    hasWarned = true;
    log?.warn(
      `${OWNER} passes over payloads that it cannot read, such as that of the ${first.type} ${first.id}. If its type has changed, give the type a migration.`,
    );
  }

  /** The artifacts to search, each with its text as the agent would read it. */
  async function candidatesOf(request: ContextRequest) {
    const given = typeof filter === "function" ? filterFor(filter, request) : filter;
    const { limit = Infinity } = toQuery(given);
    // The inputs are no part of the context, so they must not use up its places.
    const inputs = new Set(request.inputs.map(({ id }) => id));
    const found = await request.board.latest(
      { ...given, limit: limit + inputs.size },
      { listUnreadable: true },
    );
    warnOfUnreadable(found, request);
    const others = found.filter(({ id, unreadable }) => !inputs.has(id) && !unreadable);
    const candidates: (Passage & { artifact: Artifact })[] = [];
    for (const artifact of others.slice(Math.max(others.length - limit, 0))) {
      const { text, audience } = passageOf(request.redact?.(artifact) ?? artifact);
      if (text) candidates.push({ text, audience, artifact });
      const pause = slice.pause();
      if (pause) await pause;
    }
    return candidates;
  }

  return {
    async select(request) {
      const { inputs, limit, signal = new AbortController().signal } = request;
      const queries = inputs.map(passageOf).filter(({ text }) => text);
      const candidates = queries.length > 0 ? await candidatesOf(request) : [];
      if (candidates.length === 0) return [];

      const { reserve, trace, log, locals } = request;
      const caller = { signal, reserve, trace, log, locals };
      const targets = await embeddings.vectorsOf(queries, caller);
      const scores = await embeddings.similarities(candidates, targets, caller);
      return (
        candidates
          .map(({ artifact }, index) => ({ artifact, score: scores[index] as number }))
          .filter(({ score }) => score >= floor)
          .sort((a, b) => b.score - a.score || b.artifact.seq - a.artifact.seq)
          // Past its own limit the flock would keep the newest, and not the closest.
          .slice(0, Math.min(count, limit - inputs.length))
          .map(({ artifact }) => artifact)
      );
    },
  };
}

function filterFor(
  filter: (request: ContextRequest) => ArtifactFilter,
  request: ContextRequest,
): ArtifactFilter {
  return syncResult(filter(request), `The filter of ${OWNER}`);
}

import type { ContextProvider, ContextRequest } from "../agent/context.js";
import { checkCount, checkOptions, invalidArgument } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { type ArtifactFilter, toQuery } from "../board/filter.js";
import { type SimilarOptions, similar } from "../routing/similar.js";
import { type RedactOptions, redactor } from "./redact/redactor.js";

/**
 * Makes context providers, which choose what an agent sees beside its inputs. Each yields only what
 * the agent may see, and keeps the newest when there is too much.
 *
 * @example
 * flock.agent("editor").consumes(Draft).publishes(Edit).withContext(Context.correlated());
 */
export const Context = {
  /** The whole board. */
  board: (): ContextProvider => newest({}),
  /** The run's own workflow. */
  correlated: (filter: Omit<ArtifactFilter, "correlationId"> = {}): ContextProvider =>
    newest(without("correlationId", filter, "correlated"), ({ correlationId }) => ({
      correlationId,
    })),
  /** What the inputs were made from, at most `depth` generations back. */
  lineage(options: { depth?: number } = {}): ContextProvider {
    checkOptions(options, ["depth"], "Context.lineage()");
    const depth = checkCount(options.depth ?? Infinity, "The depth of Context.lineage()");
    return { select: ({ board, limit }) => board.lineage({ depth, limit }) };
  },
  /** The newest `count` artifacts. */
  recent: (count: number, filter: Omit<ArtifactFilter, "limit"> = {}): ContextProvider =>
    newest({
      ...without("limit", filter, "recent"),
      limit: checkCount(count, "The count of Context.recent()"),
    }),
  /** What was published within `duration` before the run. */
  timeWindow(duration: Duration, filter: Omit<ArtifactFilter, "since"> = {}): ContextProvider {
    const millis = toPositiveMillis(duration, "The duration of Context.timeWindow()");
    return newest(without("since", filter, "timeWindow"), () => ({ since: Date.now() - millis }));
  },
  /** What matches a filter. Its `limit` keeps the newest. */
  filtered: (filter: ArtifactFilter): ContextProvider => newest(filter),
  /**
   * The artifacts that are closest in meaning to the inputs.
   *
   * @example
   * Context.similar({ embed, count: 3, filter: { type: Article } });
   */
  similar: (options: SimilarOptions): ContextProvider => similar(options),
  /** Nothing: for an agent that is to go without the flock's provider. */
  empty: (): ContextProvider => ({ select: () => [] }),
  /**
   * Hides passwords, API keys, card numbers and JWTs in all the agent reads, its inputs included.
   *
   * @example
   * Context.redacted({ provider: Context.correlated(), patterns: [/EMP-\d{6}/] });
   */
  redacted: (options: RedactOptions = {}): ContextProvider => redactor(options),
} as const;

function newest(
  filter: ArtifactFilter,
  forRun?: (request: ContextRequest) => ArtifactFilter,
): ContextProvider {
  const { limit: count = Infinity } = toQuery(filter);
  return {
    async select(request) {
      // The inputs are no part of the context, so they must not use up its places.
      const inputs = new Set(request.inputs.map(({ id }) => id));
      const limit = Math.min(count + inputs.size, request.limit);
      const found = await request.board.latest({ ...filter, ...forRun?.(request), limit });
      const others = found.filter(({ id }) => !inputs.has(id));
      return others.slice(Math.max(others.length - count, 0));
    },
  };
}

function without(key: keyof ArtifactFilter, filter: ArtifactFilter, maker: string): ArtifactFilter {
  toQuery(filter);
  if (filter[key] === undefined) return filter;
  throw invalidArgument(
    `Context.${maker}() sets the filter's ${key} itself. Leave it out, or use Context.filtered().`,
  );
}

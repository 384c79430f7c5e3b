import type { AgentComponent } from "../../agent/component.js";
import type { AgentContext } from "../../agent/context.js";
import { checkCount, checkFunction, checkOptions, ifGiven } from "../../board/check.js";
import { type Duration, toPositiveMillis } from "../../board/duration.js";
import { FlockError } from "../../board/errors.js";
import { measure } from "../../board/measure.js";
import { copy, isPlain } from "../../util/copy.js";
import { Entries, type Entry } from "./entries.js";
import { keyOf } from "./key.js";

/** Options of {@link cache}. */
export interface CacheOptions<Input = unknown> {
  /** How long an output is served after it was made. Default `"1h"`. */
  ttl?: Duration;
  /** Default 1,000. */
  maxEntries?: number;
  /** The size of all outputs, counted like `limits.payloadBytes`. Default 64 MiB. */
  maxBytes?: number;
  /** What stands for the input in the key. `undefined` leaves the run out of the cache. */
  key?: (input: Input, ctx: AgentContext) => unknown;
  /** Default -100: it keeps the output as the agent made it, and other components see a hit like a fresh one. */
  priority?: number;
}

/** One attempt's use of the cache. */
interface Lookup {
  readonly key: string;
  readonly hit: boolean;
  entry: Entry | undefined;
}

/**
 * Answers a repeated input from memory, without the handler or model. An output is served only to
 * the agent that made it, for the same input, visibility and context. The order of an object's keys
 * does not count; that of an array, Map or Set does. A hit still passes the other components and
 * the rules of `publishes`.
 *
 * An output is kept when its run commits, so failed and cancelled runs leave nothing. Under
 * `invoke` it is kept when made, and taken back if the call then fails. An entry that fails a later
 * run is dropped. `invoke(agent, input, { engine })` neither reads nor fills the cache.
 *
 * Agents may share one `cache()` and its bounds, but flocks may not: a second agent of the same
 * name fails its runs.
 *
 * @example
 * flock.agent("translator").consumes(Text).publishes(Translation).withUtilities(cache({ ttl: "10m" }));
 */
export function cache<Input = unknown>(options: CacheOptions<Input> = {}): AgentComponent {
  checkOptions(options, ["ttl", "maxEntries", "maxBytes", "key", "priority"], "cache()");
  const ttl = toPositiveMillis(options.ttl ?? "1h", "The ttl of cache()");
  const customKey = ifGiven(options.key, (key) => checkFunction(key, "The key of cache()"));
  const entries = new Entries(
    checkCount(options.maxEntries ?? 1000, "The maxEntries of cache()"),
    checkCount(options.maxBytes ?? 64 * 1024 * 1024, "The maxBytes of cache()"),
  );
  const agents = new Set<string>();
  // By the attempt's signal, so that an attempt which ends without a hook leaves nothing behind.
  const lookups = new WeakMap<AbortSignal, Lookup>();

  const keep = ({ signal }: AgentContext) => {
    const lookup = lookups.get(signal);
    if (lookup?.entry && !lookup.hit) entries.set(lookup.key, lookup.entry);
  };

  const drop = ({ signal }: AgentContext) => {
    const lookup = lookups.get(signal);
    if (lookup?.entry) entries.delete(lookup.key, lookup.entry);
  };

  return {
    name: "cache",
    priority: options.priority ?? -100,
    onInitialize({ name }) {
      if (agents.has(name)) throw sharedByNamesakes(name);
      agents.add(name);
    },
    async onPreEvaluate(input, ctx) {
      if (ctx.trigger.type === "invoke" && ctx.trigger.standIn) return undefined;
      // Without inputs, as on a timer, every run would look like the last.
      if (ctx.inputs.length === 0 && !customKey) return undefined;
      // The output may depend on who is asking or on what was said, and only the user's own key can say how.
      if (!customKey && (hasLocals(ctx.locals) || ctx.history?.length)) return undefined;
      const subject = customKey ? await customKey(input as Input, ctx) : [input];
      if (subject === undefined) return undefined;
      const key = keyOf([
        ctx.agent,
        subject,
        ctx.inputs.map(({ type, visibility }) => [type, visibility]),
        ctx.context.map(({ type, visibility, payload }) => [type, visibility, payload]),
      ]);
      const entry = entries.get(key);
      lookups.set(ctx.signal, { key, entry, hit: entry !== undefined });
      return entry && { output: copy(entry.output) };
    },
    onPostEvaluate(output, ctx) {
      const lookup = lookups.get(ctx.signal);
      if (!lookup || lookup.hit) return;
      // A hit could not publish what this run has.
      if (ctx.hasPublished) return void lookups.delete(ctx.signal);
      const { bytes } = measure(output, { payloadBytes: Infinity, depth: Infinity });
      lookup.entry = { agent: ctx.agent, output: copy(output), bytes, expiresAt: Date.now() + ttl };
      if (ctx.trigger.type !== "invoke" || (ctx.trigger.by !== undefined && !ctx.trigger.called))
        return;
      // `flock.invoke` and `ctx.call` may end without a commit, so its output is kept now, and dropped if it fails or is cancelled.
      keep(ctx);
      ctx.signal.addEventListener("abort", () => drop(ctx));
    },
    onPostPublish: (_artifacts, ctx) => keep(ctx),
    onError: (_error, ctx) => drop(ctx),
    onTerminate({ name }) {
      agents.delete(name);
      entries.deleteOf(name);
    },
  };
}

function hasLocals(locals: object | undefined): boolean {
  return locals !== undefined && (!isPlain(locals) || Reflect.ownKeys(locals).length > 0);
}

function sharedByNamesakes(agent: string): FlockError {
  return new FlockError(
    "invalid_definition",
    `This cache() already serves an agent "${agent}" in another flock, and cannot tell the two apart. Call cache() once for each flock.`,
    { retryable: false },
  );
}

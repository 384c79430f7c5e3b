import type { ContextProvider, RunContextRequest } from "../agent/context.js";
import { checkContextProvider, checkEngine } from "../agent/settings.js";
import {
  checkCount,
  checkFunction,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../board/check.js";
import { toPositiveMillis } from "../board/duration.js";
import { show } from "../board/errors.js";
import { type Limits, resolveLimits } from "../board/limits.js";
import type { Engine, Logger, RunEngineRequest } from "../engine/engine.js";
import type { McpServer } from "../engine/mcp/pool.js";
import { MemoryStore } from "../store/memory/memory-store.js";
import type { Store } from "../store/store.js";
import type { Budget } from "./budget/account.js";
import { checkPrices, type Prices } from "./budget/prices.js";
import { CONSOLE_LOGGER } from "./events/console-logger.js";
import type { MakeLocals } from "./origin/origins.js";
import type { RetentionOptions } from "./retention/retention.js";
import type { TracingOptions } from "./spans/spans.js";

/** Options of `new Flock()`. */
export interface FlockOptions {
  /** The model of agents that have no handler or engine. Default `DEFAULT_MODEL`, else `"openai/gpt-4.1"`. */
  model?: string;
  /** An engine for those agents, in place of `model`. */
  engine?: Engine<RunEngineRequest>;
  /** Default: a new `MemoryStore`. */
  store?: Store;
  /**
   * Runs at once. Default 256. The application's own timers and I/O get a turn every few
   * milliseconds, even if no handler ever waits.
   */
  concurrency?: number;
  /**
   * Runs in one workflow of each agent that stands on a loop. Default 1,000. Runs queued by
   * `ctx.instruct` and loops through `WorkflowError` count too. Other runs do not, so bulk work
   * never trips the breaker.
   */
  maxAgentIterations?: number;
  /** A cap on all of this flock's work. */
  budget?: Budget;
  prices?: Prices;
  /** What agents see beside their inputs. Default: nothing. */
  contextProvider?: ContextProvider<RunContextRequest>;
  /** Makes an origin's locals where its caller's are not at hand: after a restart or a wait for a person, or in another process. */
  locals?: MakeLocals;
  mcpServers?: Record<string, McpServer>;
  /** What the board keeps. Default: everything. */
  retention?: RetentionOptions;
  /** Keeps each run's steps, and what its model was sent and answered, for `flock.transcript()`. Default `false`. */
  transcripts?: boolean;
  limits?: Partial<Limits>;
  /**
   * Default: warnings and errors go to the console.
   *
   * A failure is logged unless your code receives it: through a `run:failed` listener, the report
   * of `runUntilIdle()` or `run()`, or a `stream()` event that it reads within a second of the
   * work's end. A wait that times out or is aborted reports nothing, so its failures are logged.
   */
  logger?: Logger;
  tracing?: TracingOptions;
}

const KNOWN = [
  "model",
  "engine",
  "store",
  "concurrency",
  "maxAgentIterations",
  "budget",
  "prices",
  "contextProvider",
  "locals",
  "mcpServers",
  "retention",
  "transcripts",
  "limits",
  "logger",
  "tracing",
];

export type Settings = ReturnType<typeof toSettings>;

export function toSettings(options: FlockOptions) {
  checkOptions(options, KNOWN, "new Flock()");
  const { retention = {}, tracing = {}, logger = CONSOLE_LOGGER, transcripts = false } = options;
  if (typeof transcripts !== "boolean")
    throw invalidArgument(`transcripts must be true or false, not ${show(transcripts)}.`);
  checkOptions(retention, ["maxAge", "maxArtifacts", "unreachable"], "retention");
  checkOptions(tracing, ["capturePayloads"], "tracing");
  for (const level of ["debug", "info", "warn", "error"] as const)
    checkFunction(logger?.[level], `logger.${level}`);
  return {
    model: options.model ?? (process.env.DEFAULT_MODEL || "openai/gpt-4.1"),
    engine: ifGiven(options.engine, checkEngine),
    store: ifGiven(options.store, checkStore) ?? new MemoryStore(),
    concurrency: checkCount(options.concurrency ?? 256, "concurrency"),
    maxAgentIterations: checkCount(options.maxAgentIterations ?? 1000, "maxAgentIterations"),
    budget: options.budget,
    prices: checkPrices(options.prices ?? {}),
    contextProvider: ifGiven(options.contextProvider, checkContextProvider),
    makeLocals: ifGiven(options.locals, (make) => checkFunction(make, "The locals of new Flock()")),
    mcpServers: options.mcpServers ?? {},
    maxAgeMs: ifGiven(retention.maxAge, (age) => toPositiveMillis(age, "retention.maxAge")),
    maxArtifacts: ifGiven(retention.maxArtifacts, (count) =>
      checkCount(count, "retention.maxArtifacts"),
    ),
    unreachableMs: ifGiven(retention.unreachable, (time) =>
      toPositiveMillis(time, "retention.unreachable"),
    ),
    keepsTranscripts: transcripts,
    limits: resolveLimits(options.limits),
    logger,
    tracing,
  };
}

function checkStore(store: Store): Store {
  if (typeof store?.backend?.commit === "function") return store;
  throw invalidArgument(
    `store must be a store, such as new MemoryStore() or sqliteStore(path), not ${show(store)}.`,
  );
}

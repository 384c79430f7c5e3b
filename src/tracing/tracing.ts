import { registered } from "../util/otel.js";

/** What `setupTracing()` has started. */
export interface Tracing {
  /** `false` if `FLOCK_AUTO_TRACE=false` or `OTEL_SDK_DISABLED=true` turned it off. */
  readonly enabled: boolean;
  /** The absolute path of the DuckDB file, if spans go to one. */
  readonly file: string | undefined;
  /** Exports the spans that have ended. It never rejects: a failing exporter is logged. */
  flush(): Promise<void>;
  /** Flushes, then unregisters the SDK. Call it before `process.exit()` and in signal handlers. */
  shutdown(): Promise<void>;
  /** `await using tracing = setupTracing()` shuts it down at the end of the block. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** The key under which our tracer provider carries its {@link Tracing}. */
export const TRACING = Symbol.for("flock-agents.tracing");

/** The result of the `setupTracing()` that is in force, if one is. */
export function currentTracing(): Tracing | undefined {
  const proxy = registered()?.trace as { getDelegate?(): { [TRACING]?: Tracing } } | undefined;
  return proxy?.getDelegate?.()[TRACING];
}

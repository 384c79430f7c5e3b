import type { EngineRequest } from "../../engine/engine.js";
import type { Spans } from "../spans/spans.js";
import type { Attempt } from "./attempt.js";

/** The `trace` that an attempt gives to its engine and context provider. Parked work never settles, so its spans are ended here. */
export function traceWithin(spans: Spans, attempt: Attempt): EngineRequest["trace"] {
  return (name, options, work) => {
    if (!attempt.span) return work(undefined);
    return spans.within(name, { ...options, parent: attempt.span }, (span) => {
      attempt.onEnd(() => {
        if (attempt.root.parkedFor) span.end({ "flock.run.parked": true });
      });
      return work(span);
    });
  };
}

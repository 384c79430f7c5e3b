import { invalidArgument } from "../board/check.js";
import { FlockError, show } from "../board/errors.js";
import type { Engine, EngineRequest } from "../engine/engine.js";
import { isPlain } from "../util/copy.js";
import type { ScriptValue } from "./script-value.js";

/** What a {@link scriptedEngine} does for one call: return an output, throw an `Error`, or run a function. */
export type ScriptStep = ((request: EngineRequest) => unknown) | ScriptValue;

/** An engine that follows a script, and remembers what it was asked. */
export interface ScriptedEngine extends Engine {
  /** Every request so far, oldest first. */
  readonly calls: readonly EngineRequest[];
}

/**
 * An engine that takes one step of a script for each call, and fails when the script runs out.
 * Give it one list of steps, or a list for each agent by name.
 *
 * @example
 * const engine = scriptedEngine({
 *   reviewer: [new Error("overloaded"), { verdict: "approve" }],
 *   echo: [({ input }) => input],
 * });
 */
export function scriptedEngine(
  script: readonly ScriptStep[] | Readonly<Record<string, readonly ScriptStep[]>>,
): ScriptedEngine {
  const isShared = Array.isArray(script);
  if (!isShared && !(isPlain(script) && Object.values(script).every(Array.isArray))) {
    throw invalidArgument(
      `scriptedEngine() takes an array of steps, or such an array for each agent by name, not ${show(script)}.`,
    );
  }
  const lists = new Map<string, readonly ScriptStep[]>(
    isShared ? [["", script]] : Object.entries(script),
  );
  const taken = new Map<string, number>();
  const calls: EngineRequest[] = [];
  return {
    calls,
    evaluate(request) {
      calls.push(request);
      const key = isShared ? "" : request.agent.name;
      const steps = lists.get(key) ?? [];
      const index = taken.get(key) ?? 0;
      if (index >= steps.length) {
        throw new FlockError(
          "not_found",
          `scriptedEngine() has no step left for agent "${request.agent.name}": its script has ${steps.length}.`,
          { retryable: false },
        );
      }
      taken.set(key, index + 1);
      const step = steps[index];
      if (step instanceof Error) throw step;
      return typeof step === "function" ? step(request) : step;
    },
  };
}

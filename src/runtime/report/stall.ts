import { FlockError } from "../../board/errors.js";
import type { Waiting } from "../../match/waiting.js";
import type { Report } from "./report.js";

const NAMED = 3;

/** The error of a `runUntil()` that nothing can satisfy any more. Its `cause` is the first failure's error. */
export function stallError(
  { failures, waiting }: Report,
  isPaused: boolean,
  running: readonly string[],
): FlockError {
  const firstOf = (lines: string[]) => [...new Set(lines)].slice(0, NAMED);
  const causes = [
    ...firstOf(failures.map(({ agent, error }) => `"${agent}" failed: ${error.message}`)),
    ...firstOf(waiting.map(describeWait)),
    ...firstOf(running.map((agent) => `"${agent}" awaits a promise that nothing will settle.`)),
    ...(isPaused ? ["The flock is paused."] : []),
  ];
  if (causes.length === 0)
    causes.push(
      "No failure is unreported, and nothing waits. Check the predicate, and flock.explain(id).",
    );
  return new FlockError(
    "deadlock",
    [
      "The predicate of runUntil() does not hold, and the process has nothing left to do that could change that.",
      ...causes,
    ].join("\n  "),
    { cause: failures[0]?.error },
  );
}

function describeWait({ agent, kind, lacks }: Waiting): string {
  return `"${agent}" waits (${kind})${lacks.length > 0 ? ` for ${lacks.join(", ")}` : ""}.`;
}

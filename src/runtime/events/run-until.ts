import { setImmediate } from "node:timers";
import { FlockError } from "../../board/errors.js";
import { onBeforeExit } from "../../util/before-exit.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import { STORED } from "./emit-change.js";
import { CLOSED, type Events } from "./events.js";

export interface RunUntilParts {
  readonly events: Events;
  readonly lifecycle: Lifecycle;
  /** Does what `flock.start()` does. */
  start(): Promise<void>;
  /** Makes the error that says why no work is left. */
  explainStall(): Promise<Error>;
}

const CHANGES = [
  STORED,
  "artifact:dropped",
  "run:completed",
  "run:failed",
  "run:cancelled",
  "run:waiting",
  "idle",
  CLOSED,
];

/**
 * Asks `predicate` now and after each change of the board, one question at a time. When the process
 * is about to exit, it asks once more, since a predicate may read more than the board, and then rejects.
 */
export async function runUntil(
  { events, lifecycle, start, explainStall }: RunUntilParts,
  predicate: () => unknown,
  signal: AbortSignal,
): Promise<void> {
  let changed = true;
  let wasAskedAtExit = false;
  let wake = () => {};
  const askAgain = () => {
    changed = true;
    wake();
  };
  const onChange = () => {
    wasAskedAtExit = false;
    askAgain();
  };
  const askUntilItHolds = async () => {
    await start();
    while (!signal.aborted) {
      changed = false;
      if (await predicate()) return;
      if (lifecycle.state === "closed")
        throw new FlockError("closed", "The flock closed before the predicate of runUntil() held.");
      if (!changed)
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
    }
  };

  const stops = CHANGES.map((channel) => events.add(channel, onChange));
  try {
    await new Promise<void>((resolve, reject) => {
      signal.addEventListener("abort", () => resolve());
      const stopWatching = onBeforeExit(() => {
        // A turn of the event loop makes Node emit beforeExit again, also for a later runUntil().
        setImmediate(wasAskedAtExit ? () => explainStall().then(reject, reject) : askAgain);
        wasAskedAtExit = true;
      });
      stops.push(stopWatching);
      askUntilItHolds().then(resolve, reject);
    });
  } finally {
    for (const stop of stops) stop();
  }
}

import { NO_USAGE } from "../../board/usage.js";
import type { Drop, RunRecord } from "../../board/work.js";
import type { Flock } from "../../flock.js";
import { ownListener } from "../../util/own-listener.js";
import { Counters, type Ending, OUTCOMES } from "./counters.js";
import { type History, historySince } from "./history.js";

/** A commit can be read before its event arrives. Only the newest can be that early. */
const OVERLAP = 10_000;

/**
 * Counts what the board holds of this process's lifetime, once, and follows the events from there.
 * Earlier work stays out: Prometheus would take it for a burst after every restart.
 */
export async function collect(flock: Flock): Promise<Counters> {
  const counters = new Counters();
  const { agents, types } = flock.describe();
  for (const { name } of agents) counters.of(name);
  const counted = new Set<string>();
  let lastSeq = 0;
  let held: (() => void)[] | undefined = [];
  const afterHistory =
    <Event>(count: (event: Event) => void) =>
    (event: Event) =>
      held ? held.push(() => count(event)) : count(event);

  const listeners = [
    // A dead letter that is retried ends a second time.
    flock.on("run:started", ({ runId }) => held === undefined && counted.delete(runId)),
    flock.on("agent:added", ({ agent }) => counters.of(agent)),
    flock.on(
      "artifact:published",
      afterHistory(({ type, seq }) => seq > lastSeq && counters.published(type, 1)),
    ),
    flock.on(
      "artifact:dropped",
      afterHistory((drop) => counted.delete(keyOf(drop)) || counters.dropped(drop)),
    ),
    ...OUTCOMES.map((outcome) =>
      flock.on(
        `run:${outcome}`,
        ownListener(
          afterHistory((run: Ending) => {
            if (!counted.delete(run.runId)) counters.ended(outcome, run);
          }),
        ),
      ),
    ),
  ];
  try {
    const names = types.map(({ name }) => name);
    const since = Math.floor(performance.timeOrigin);
    const history = await historySince(flock.store.backend, names, since);
    lastSeq = history.lastSeq;
    countHistory(history, counters, counted);
  } catch (error) {
    for (const off of listeners) off();
    throw error;
  }
  for (const count of held) count();
  held = undefined;
  return counters;
}

function countHistory(history: History, counters: Counters, counted: Set<string>): void {
  for (const [type, count] of history.published) counters.published(type, count);
  for (const drop of history.drops) counters.dropped(drop);
  for (const drop of history.drops.slice(0, OVERLAP)) counted.add(keyOf(drop));
  for (const run of history.runs) {
    if (run.status === "queued" || run.status === "waiting") continue;
    const outcome = run.status === "dismissed" ? "failed" : run.status;
    counters.ended(outcome, endingOf(run));
    if (counted.size < 2 * OVERLAP) counted.add(run.id);
  }
}

function endingOf(run: RunRecord): Ending {
  const { id, agent, attempts, endedAt = 0, startedAt = endedAt, usage = NO_USAGE } = run;
  return { runId: id, agent, attempt: attempts, durationMs: endedAt - startedAt, usage };
}

function keyOf({ agent, artifactId }: Drop): string {
  return `${artifactId} ${agent}`;
}

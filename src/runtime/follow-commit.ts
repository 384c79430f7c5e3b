import type { RunRecord } from "../board/work.js";
import type { Change } from "../store/change.js";
import type { Deliveries } from "./delivery/deliveries.js";
import type { FlockHooks } from "./delivery/flock-hooks.js";
import { emitChange } from "./events/emit-change.js";
import type { Events } from "./events/events.js";
import type { Lifecycle } from "./lifecycle/lifecycle.js";
import type { Origins } from "./origin/origins.js";
import type { ParkedRuns } from "./people/parked-runs.js";
import type { Reporter } from "./report/reporter.js";
import type { Retention } from "./retention/retention.js";
import type { ActiveAttempts } from "./run/active-attempts.js";
import type { Timers } from "./timers/timers.js";
import type { PendingCalls } from "./workflow/pending-calls.js";

interface Parts {
  readonly lifecycle: Lifecycle;
  readonly origins: Origins;
  readonly calls: PendingCalls;
  readonly reporter: Reporter;
  readonly activeAttempts: ActiveAttempts;
  readonly events: Events;
  readonly flockHooks: FlockHooks;
  readonly deliveries: Deliveries;
  readonly parked: ParkedRuns;
  readonly timers: Timers;
  /** Absent if the board keeps everything. */
  readonly retention: Retention | undefined;
  readonly coordination: { dispatch(change: Change): void; queuedRuns(): number };
}

/** Tells the parts of a flock, in order, what has been committed. */
export class CommitFollower {
  #changedSinceIdle = false;

  constructor(private readonly parts: Parts) {}

  /** Every committed change passes here once, whichever process made it. */
  followCommit(change: Change): void {
    const { origins, calls, reporter, events, flockHooks, coordination, deliveries } = this.parts;
    const { artifacts, run } = change;
    this.#changedSinceIdle ||= Boolean(run ?? artifacts?.length ?? change.settle);

    // First those who only listen, so that they hear of a change before they hear of its effects.
    if (origins.states.size > 0) origins.onCommitted(change);
    if (calls.all.size > 0) calls.apply(change);
    reporter.count(change);
    if (run?.status === "cancelled") this.#abandonAttemptAt(run);
    if (events.hasListeners) emitChange(events, change);
    if (artifacts && flockHooks.hasPublishHooks) flockHooks.artifactsPublished(artifacts);

    // Then those who take the work further.
    coordination.dispatch(change);
    deliveries.onCommitted(change);
    if (run && (run.status === "waiting" || change.from === "waiting"))
      this.parts.parked.onRunChanged(run);
    if (run && this.parts.timers.running.size > 0) this.parts.timers.onRunChanged(run);
    if (artifacts) this.parts.retention?.count(artifacts.length);
  }

  #abandonAttemptAt({ id, error }: RunRecord): void {
    const message = error?.message ?? "The run was cancelled.";
    this.parts.activeAttempts.abandon((job) => job.id === id, message);
  }

  /** Announces that the work has run out, once for each stretch of work. */
  onIdle(): void {
    const { lifecycle, coordination, events, flockHooks } = this.parts;
    if (!this.#changedSinceIdle || lifecycle.state === "closed") return;
    // In a cluster, runs may be queued or under way elsewhere.
    if (coordination.queuedRuns() > 0) return;
    this.#changedSinceIdle = false;
    events.emit("idle", () => undefined);
    flockHooks.notifyIdle();
  }
}

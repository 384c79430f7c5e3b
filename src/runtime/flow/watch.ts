import type { StoredArtifact } from "../../board/artifact.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { waitsHolding } from "../intake/waiting.js";
import type { Tap } from "../observe/events.js";
import { Tally } from "../observe/report.js";
import type { Account } from "../run/budget.js";
import { wasCancelled } from "../run/records.js";
import type { Runtime } from "../runtime.js";

/** Follows one workflow for `run()` or `stream()`, and whatever descends from it through a shared batch or gate. */
export class Watch {
  tally = new Tally();
  /** The published artifact and its descendants, by id. */
  readonly family = new Map<string, StoredArtifact>();
  readonly queued = new Set<string>();
  /** Runs that wait for a person. */
  readonly parked = new Set<string>();
  readonly deliveries = new Map<string, Delivery>();
  /** The ids and the workflow under which `Watches` finds it. */
  readonly artifactIds: string[] = [];
  correlationId = "";
  cancelled = false;
  readonly account: Account | undefined;
  readonly tap: Tap | undefined;
  /** How many changes have concerned it. */
  changes = 0;
  #wake: (() => void) | undefined;
  #error: unknown;

  constructor(account: Account | undefined, tap: Tap | undefined) {
    this.account = account;
    this.tap = tap;
  }

  follow(run: RunRecord, change: Change): void {
    const { id, status } = run;
    this.tally.countRun(change);
    this.queued[status === "queued" ? "add" : "delete"](id);
    this.parked[status === "waiting" ? "add" : "delete"](id);
    this.cancelled ||= wasCancelled(run);
  }

  touch(): void {
    this.changes++;
    if (this.queued.size === 0) this.#wake?.();
  }

  /** Ends the wait with an error: the work cannot go on in this process. */
  interrupt(error: unknown): void {
    this.#error ??= error;
    this.#wake?.();
  }

  /** Resolves when nothing of the workflow is queued, or held by something that will let it go in time. */
  async finished(runtime: Runtime): Promise<void> {
    for (;;) {
      if (this.#error) throw this.#error;
      const seen = this.changes;
      if (this.queued.size === 0) {
        // An open delivery may be a moment away from completing a gate.
        if (this.deliveries.size > 0) await runtime.coordination.matched();
        const held = this.deliveries.size > 0 && (await this.#isHeld(runtime));
        if (seen !== this.changes || this.#error) continue;
        if (!held) return;
      }
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  async #isHeld(runtime: Runtime): Promise<boolean> {
    const { roster, components } = runtime;
    const uncertain: Delivery[] = [];
    for (const delivery of this.deliveries.values()) {
      if (!roster.declares(delivery)) continue;
      const { gate, batch } = roster.subscription(delivery.agent, delivery.subscription) ?? {};
      const timed = batch?.timeoutMs !== undefined;
      if (!gate && (timed || !batch)) return true;
      if (timed || components.watchScheduling) uncertain.push(delivery);
    }
    if (uncertain.length === 0) return false;
    const waits = await waitsHolding(runtime, uncertain);
    // A delivery that is in none of them has just left its matcher, and its commit is on the way.
    await runtime.coordination.matched();
    return waits.some(
      ({ kind, until }) => kind === "deferred" || (kind === "batch" && until !== undefined),
    );
  }
}

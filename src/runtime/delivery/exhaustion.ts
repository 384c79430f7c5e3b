import type { Subscription } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { mutualWait } from "../../agent/wait-warnings.js";
import type { Prospects } from "../../match/gather.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import { isUnreachable, prospectsOf } from "./outlook.js";
import type { TimedMatcher } from "./timed-matcher.js";
import type { WorkIndex } from "./work-index.js";
import { WorkTracker } from "./work-tracker.js";

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  /** How long an unreachable group is kept. `undefined` keeps it for good. */
  readonly unreachableMs: number | undefined;
  enqueue(task: () => Promise<void>): void;
  /** Resolves when all that the store holds now has reached `onCommitted`. */
  waitForCommits(): Promise<void>;
  onError(thrown: unknown): void;
  warnOnce(message: string): void;
}

/** A matcher whose groups depend on the board's open work. */
interface Watched {
  readonly timed: TimedMatcher;
  /** By key, a function that cancels the alarm of each unreachable group. */
  readonly alarms: Map<string, () => void>;
}

/** Tells matchers what may still come for each anchor, so that gathers fire and unreachable groups are dropped. */
export class Exhaustion {
  readonly #tracker: WorkTracker;
  readonly #watched = new Map<Subscription, Watched>();
  /** Those that may have keys in `matcher.changed`. */
  readonly #toJudge = new Set<Watched>();
  /** Set until the groups that were there at a load have been judged. */
  #isRecovering = false;
  #isJudging = false;

  constructor(private readonly parts: Parts) {
    this.#tracker = new WorkTracker({
      backend: parts.backend,
      registry: parts.registry,
      watchesGates: parts.unreachableMs !== undefined,
      enqueue: parts.enqueue,
      waitForCommits: parts.waitForCommits,
      onLoadFailed: parts.onError,
      onChanged: (subscription, key) => {
        const watched = this.#watched.get(subscription);
        watched?.timed.matcher.changed.add(key);
        if (watched) this.#toJudge.add(watched);
      },
      onRebuilt: () => {
        for (const watched of this.#watched.values()) {
          watched.timed.matcher.markAllChanged();
          this.#toJudge.add(watched);
        }
        if (this.#isRecovering) this.judge();
      },
    });
  }

  get isOn(): boolean {
    return this.#tracker.isOn;
  }

  /** The board's open work, if this process keeps track of it. */
  get index(): WorkIndex | undefined {
    return this.#tracker.index;
  }

  /** Takes on a new matcher, if it is of a kind that needs this. */
  watch(timed: TimedMatcher): void {
    const { subscription, sources } = timed.matcher;
    const { registry, unreachableMs, warnOnce } = this.parts;
    if (!subscription.gather && (unreachableMs === undefined || sources.length === 0)) return;
    const paths = registry.pathsOf(subscription);
    for (const { message } of paths ? mutualWait(registry, paths) : []) warnOnce(message);
    timed.matcher.isJudged = true;
    this.#watched.set(subscription, { timed, alarms: new Map() });
    this.#isRecovering ||= !this.isOn;
    this.#tracker.start();
  }

  /** A matcher is forgotten when this process may have missed commits, so the open work is read again. */
  unwatch({ matcher }: TimedMatcher): void {
    const watched = this.#watched.get(matcher.subscription);
    if (!watched) return;
    for (const cancel of watched.alarms.values()) cancel();
    this.#watched.delete(matcher.subscription);
    this.#toJudge.delete(watched);
    this.#tracker.stop();
    this.#isRecovering = this.#watched.size > 0;
    if (this.#isRecovering) this.#tracker.start();
  }

  /** Call before the change's deliveries go to their matchers, and call `judge` after. */
  onCommitted(change: Change): void {
    this.#tracker.onCommitted(change);
  }

  /** A matcher has taken or lost a delivery, or one of its timeouts has run out. */
  onMatcherChanged({ matcher }: TimedMatcher): void {
    const watched = this.#watched.get(matcher.subscription);
    if (watched) this.#toJudge.add(watched);
  }

  /** Decides on the groups that have changed. A decision is a commit, which can change further groups. */
  judge(): void {
    if (this.#isJudging || !this.isOn) return;
    this.#isJudging = true;
    try {
      if (!this.index) return;
      for (const watched of this.#toJudge) {
        const { timed } = watched;
        for (const key of timed.matcher.changed) {
          const { index } = this;
          if (!index) return;
          timed.matcher.changed.delete(key);
          this.#judgeGroup(watched, key, index);
        }
        this.#toJudge.delete(watched);
        timed.updateAlarm();
      }
      this.#isRecovering = false;
    } finally {
      this.#isJudging = false;
    }
  }

  #judgeGroup(watched: Watched, key: string, index: WorkIndex): void {
    const { registry, unreachableMs } = this.parts;
    const { matcher } = watched.timed;
    if (!index.watches(matcher.subscription)) return;
    const prospects = prospectsOf(index, matcher.subscription, key);
    matcher.judge(key, prospects, registry.graph);
    if (unreachableMs !== undefined) this.#updateDropAlarm(watched, key, prospects, unreachableMs);
  }

  #updateDropAlarm(
    { timed, alarms }: Watched,
    key: string,
    prospects: Prospects,
    unreachableMs: number,
  ): void {
    const { registry, waitForCommits, onError } = this.parts;
    const { matcher } = timed;
    const group = matcher.anchoredGroup(key);
    if (!group || !isUnreachable(registry, group, prospects)) {
      alarms.get(key)?.();
      alarms.delete(key);
    } else if (!alarms.has(key)) {
      // When it became unreachable is not stored. If a restart began the wait anew, it might never end.
      const since = this.#isRecovering ? group.lastArrival() : Date.now();
      const drop = () => {
        if (alarms.get(key) !== cancel || !alarms.delete(key)) return;
        if (this.index && this.#watched.get(matcher.subscription)?.timed === timed)
          matcher.dropGroup(key, "unreachable");
      };
      const ring = () => void waitForCommits().catch(onError).then(drop);
      const cancel = setAlarm(since + unreachableMs, ring, false);
      alarms.set(key, cancel);
    }
  }
}

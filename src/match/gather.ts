import type { GatherRules, GatherSlot } from "../agent/definition.js";
import type { Graph } from "../agent/graph.js";
import { NONE } from "../board/artifact.js";
import { nearestOf } from "../board/trail.js";
import type { Delivery } from "../board/work.js";
import { WorkflowError } from "../board/workflow-error.js";
import { flatten } from "../util/flatten.js";
import { Deadlines, type Due } from "./deadlines.js";
import { inFanOutOrder } from "./fan-out-order.js";

/** The open work that descends from one anchor and can lead to one type. */
export interface Prospect {
  /** How many runs and deliveries there are. The group's own deliveries count, dead letters do not. */
  readonly open: number;
  /** The run ids of the dead letters. */
  readonly deadLetters: Iterable<string>;
  /** The origins of the work that was cancelled. If the anchor's is one, what has come may be only a part. */
  readonly cancelledOrigins: ReadonlySet<string | undefined> | undefined;
  /** An agent that took some of it into one run with the work of another anchor. */
  readonly mixedBy: string | undefined;
}

/** The prospect of each type, for one anchor. It is `undefined` if there is no such work. */
export type Prospects = (type: string) => Prospect | undefined;

/** The artifacts that descend from one anchor, and the anchor once it has come. */
export interface GatherGroup {
  /** The anchor's id. */
  readonly key: string;
  /** For each slot of the rules, its deliveries in order of arrival. The first is the anchor's. */
  readonly slots: Delivery[][];
  /** For each slot with a timeout, from the anchor's arrival on. */
  readonly timers: (Timer | undefined)[];
  /** The runs whose `WorkflowError` has reached the group. */
  failedRuns: Set<string | undefined> | undefined;
  hasFired: boolean;
}

interface Timer extends Due<Timer> {
  readonly key: string;
  hasRunOut: boolean;
}

/** How a group ends. `passed` are let go without a record, as a filter would. */
export type Verdict =
  | { readonly inputs: Delivery[]; readonly late: Delivery[]; readonly timedOut: boolean }
  | { readonly passed: Delivery[] }
  | { readonly withoutAnchor: Delivery[] }
  | { readonly cancelled: Delivery[] }
  | { readonly failed: Delivery[]; readonly mixedBy: string };

/** Collects what descends from each anchor. It never decides by itself: `judge` is told what may still come. */
export class Gather {
  readonly groups = new Map<string, GatherGroup>();
  readonly #slots: readonly GatherSlot[];
  readonly #types: readonly string[];
  readonly #anchors: readonly string[];
  /** One list for each slot, so that each is filled nearly in order. */
  readonly #deadlines: Deadlines<Timer>[];

  constructor(
    rules: GatherRules,
    private readonly drop: (deliveries: Delivery[], reason: "superseded") => void,
  ) {
    this.#slots = rules.slots;
    this.#types = rules.slots.map(({ type }) => type);
    this.#anchors = [rules.anchor];
    this.#deadlines = rules.slots.map(() => new Deadlines());
  }

  get deadline(): number {
    return Math.min(...this.#deadlines.map(({ next }) => next));
  }

  keyOf({ artifact }: Delivery): string {
    return nearestOf(artifact, this.#anchors) ?? artifact.id;
  }

  add(delivery: Delivery): GatherGroup {
    const key = this.keyOf(delivery);
    const group = this.groups.get(key) ?? this.#open(key);
    const { type, payload } = delivery.artifact;
    const index = this.#types.indexOf(type);
    const { wrapper, positions } = this.#slots[index] as GatherSlot;
    const held = group.slots[index] as Delivery[];
    held.push(delivery);
    if (index === 0 && held.length === 1) this.#startTimers(group, delivery.at);
    if (wrapper && type === WorkflowError.name) {
      group.failedRuns ??= new Set();
      group.failedRuns.add((payload as WorkflowError | undefined)?.runId);
    }
    if (!wrapper && held.length > positions.length) this.drop(held.splice(0, 1), "superseded");
    return group;
  }

  /** Ends the timeouts that have run out, and adds the keys of their groups to `changed`. */
  expire(now: number, changed: Set<string>): void {
    for (const deadlines of this.#deadlines) {
      for (let timer = deadlines.first; timer && timer.deadline <= now; timer = deadlines.first) {
        deadlines.remove(timer);
        timer.hasRunOut = true;
        changed.add(timer.key);
      }
    }
  }

  /** Closes a group if its wait is over, and says how it ends. */
  judge(group: GatherGroup, prospects: Prospects, graph: Graph): Verdict | undefined {
    const anchor = group.slots[0]?.[0];
    if (!anchor) {
      if (!this.#isExhausted(group, 0, prospects)) return undefined;
      return { withoutAnchor: this.close(group) };
    }
    let waits = false;
    let timedOut = false;
    for (let index = 0; index < this.#slots.length; index++) {
      if (this.#isFilled(group, index)) continue;
      const { type, wrapper } = this.#slots[index] as GatherSlot;
      const { cancelledOrigins, mixedBy } = (wrapper && prospects(type)) || {};
      if (cancelledOrigins?.has(anchor.artifact.origin?.id))
        return { cancelled: this.close(group) };
      if (mixedBy) return { failed: this.close(group), mixedBy };
      const isExhausted = wrapper !== undefined && this.#isExhausted(group, index, prospects);
      if (wrapper === "only" && isExhausted) return { passed: this.close(group) };
      if (group.timers[index]?.hasRunOut) timedOut ||= !isExhausted || hasLatecomer(group, index);
      else waits ||= !isExhausted;
    }
    return waits ? undefined : this.#fire(group, timedOut, graph);
  }

  /** The types that a group waits for, and when that ends by itself. */
  awaited(group: GatherGroup, prospects: Prospects): { lacks: string[]; until: number } {
    const lacks: string[] = [];
    let until = 0;
    for (const [index, { type, wrapper }] of this.#slots.entries()) {
      const timer = group.timers[index];
      if (this.#isFilled(group, index) || timer?.hasRunOut) continue;
      if (wrapper && this.#isExhausted(group, index, prospects)) continue;
      lacks.push(type);
      until = Math.max(until, timer?.deadline ?? Infinity);
    }
    return { lacks, until: until || Infinity };
  }

  /** The plain types of which a group has too few, and how many it has. */
  missing({ slots }: GatherGroup): { type: string; held: number }[] {
    return this.#slots.flatMap(({ type, wrapper, positions }, index) => {
      const held = (slots[index] as Delivery[]).length;
      return wrapper || held >= positions.length ? [] : { type, held };
    });
  }

  /** Takes `ids` out of a group. */
  remove(group: GatherGroup, ids: ReadonlySet<string>): void {
    for (const member of this.close(group)) if (!ids.has(member.id)) this.add(member);
  }

  /** Forgets a group, and returns its members. */
  close(group: GatherGroup): Delivery[] {
    this.groups.delete(group.key);
    for (const [index, timer] of group.timers.entries())
      if (timer && !timer.hasRunOut) this.#deadlines[index]?.remove(timer);
    return flatten(group.slots);
  }

  #open(key: string): GatherGroup {
    const slots = this.#slots.map((): Delivery[] => []);
    const group = { key, slots, timers: [], failedRuns: undefined, hasFired: false };
    this.groups.set(key, group);
    return group;
  }

  #startTimers({ key, timers }: GatherGroup, now: number): void {
    for (const [index, { timeoutMs = Infinity }] of this.#slots.entries()) {
      if (timeoutMs === Infinity) continue;
      const deadline = now + timeoutMs;
      const timer = { key, deadline, hasRunOut: false, earlier: undefined, later: undefined };
      timers[index] = timer;
      this.#deadlines[index]?.add(timer);
    }
  }

  /** Whether a slot needs nothing more. A list is never filled. */
  #isFilled(group: GatherGroup, index: number): boolean {
    const { wrapper, positions } = this.#slots[index] as GatherSlot;
    const last = group.slots[index]?.[positions.length - 1];
    return wrapper !== "all" && last !== undefined && isInTime(last, group.timers[index]);
  }

  #isExhausted(group: GatherGroup, index: number, prospects: Prospects): boolean {
    const prospect = prospects((this.#slots[index] as GatherSlot).type);
    // A delivery that is open but not in the group is still on its way, through a component say.
    if ((prospect?.open ?? 0) > (group.slots[index] as Delivery[]).length) return false;
    for (const runId of prospect?.deadLetters ?? NONE)
      if (!group.failedRuns?.has(runId)) return false;
    return true;
  }

  #fire(group: GatherGroup, timedOut: boolean, graph: Graph): Verdict {
    const members = this.close(group);
    const anchor = members[0] as Delivery;
    const byPosition: Delivery[][] = [];
    for (const [index, { wrapper, positions }] of this.#slots.entries()) {
      const held = group.slots[index]?.filter((each) => isInTime(each, group.timers[index])) ?? [];
      for (const [at, position] of positions.entries()) {
        byPosition[position] =
          wrapper === "all" ? inFanOutOrder(held, anchor.artifact, graph) : held.slice(at, at + 1);
      }
    }
    const inputs = flatten(byPosition);
    const taken = inputs.length < members.length ? new Set(inputs) : undefined;
    group.hasFired = true;
    return { inputs, late: taken ? members.filter((each) => !taken.has(each)) : [], timedOut };
  }
}

const isInTime = ({ at }: Delivery, timer: Timer | undefined) => !timer || at < timer.deadline;

function hasLatecomer({ slots, timers }: GatherGroup, index: number): boolean {
  return slots[index]?.some((each) => !isInTime(each, timers[index])) === true;
}

import type { Subscription } from "../agent/definition.js";
import type { Graph } from "../agent/graph.js";
import { FlockError } from "../board/errors.js";
import type { Delivery, DropReason, StoredTrigger } from "../board/work.js";
import { flatten } from "../util/flatten.js";
import { Batcher, type OpenBatch } from "./batch.js";
import { Gate, type GateGroup, membersOfGroup } from "./gate.js";
import { Gather, type GatherGroup, type Prospects } from "./gather.js";
import { batchKey, gateKey, type Key } from "./keys.js";
import { type AnchoredGroup, anchoredGroups, type Waiting, waitingOf } from "./waiting.js";

/** Where a matcher's deliveries end. Each leaves through exactly one of these, or through `remove`. */
export interface Outcomes {
  fire(deliveries: Delivery[], trigger: StoredTrigger): void;
  drop(deliveries: Delivery[], reason: DropReason): void;
  /** Lets them go without a record, as a filter would. */
  pass(deliveries: Delivery[]): void;
  /** Their anchor will not come: its group has ended, or the agent passed over it. */
  endWithoutAnchor(deliveries: Delivery[], anchorId: string): void;
  fail(deliveries: Delivery[], thrown: unknown): void;
}

/** What a delivery has joined. */
export interface Collection {
  readonly deliveries: Delivery[];
  readonly complete: boolean;
  /** Runs it now, if it is a partial batch. */
  flush(): void;
}

type Place = GateGroup | GatherGroup | OpenBatch;

function membersOf(place: Place): Delivery[] {
  if ("items" in place) return flatten(place.items);
  return "timers" in place ? flatten(place.slots) : membersOfGroup(place);
}

/** Where a delivery waits: in the group of `key` or, as part of `item`, in the batch of `key`. */
interface Seat {
  readonly delivery: Delivery;
  readonly key: Key;
  readonly item?: Delivery[];
}

/** From this size a gate or batch keeps its seats unasked, so that the first caller to join it does not pay for listing them all. */
const LARGE_SIZE = 4096;

export const BY_ARTIFACT: StoredTrigger = Object.freeze({ type: "artifact" });
const GATHERED: StoredTrigger = Object.freeze({ type: "gather", reason: "complete" });
const TIMED_OUT: StoredTrigger = Object.freeze({ type: "gather", reason: "timeout" });

/** One subscription's gate or gather, and its batch, as a state machine: no I/O, no promises, time passed in. */
export class Matcher {
  readonly subscription: Subscription;
  readonly sources: readonly string[];
  /** How many deliveries it holds. */
  size = 0;
  /** Set by whoever judges its groups. */
  isJudged = false;
  /** The keys of the groups that need to be judged. Whoever judges one takes it out. */
  readonly changed = new Set<string>();
  /** Whether it has a window or a timeout that is measured in time. */
  readonly hasDeadlines: boolean;
  readonly #canExpire: boolean;
  readonly #outcomes: Outcomes;
  readonly #gate: Gate | undefined;
  readonly #gather: Gather | undefined;
  readonly #batcher: Batcher | undefined;
  /** By delivery id. Kept from the first look-up, or `LARGE_SIZE`, until the matcher is empty, so that plain matching does not pay for it. */
  #seats: Map<string, Seat> | undefined;

  constructor(subscription: Subscription, sources: readonly string[], outcomes: Outcomes) {
    const { types, gate, gather, batch } = subscription;
    const drop = (dropped: Delivery[], reason: DropReason) =>
      outcomes.drop(this.#leave(dropped), reason);
    this.subscription = subscription;
    this.sources = sources;
    this.hasDeadlines =
      (gate?.withinMs ?? batch?.timeoutMs) !== undefined ||
      gather?.slots.some(({ timeoutMs }) => timeoutMs !== undefined) === true;
    this.#canExpire = this.hasDeadlines || gate?.withinArtifacts !== undefined;
    this.#outcomes = outcomes;
    this.#gate = gate && new Gate(types, gate, drop);
    this.#gather = gather && new Gather(gather, drop);
    this.#batcher =
      batch &&
      new Batcher(batch, (items, reason) =>
        outcomes.fire(this.#leave(items), { type: "batch", reason }),
      );
  }

  /** When `advance` next has something to do. */
  get deadline(): number {
    return Math.min(this.#gate?.deadline ?? Infinity, this.firingDeadline);
  }

  /** The next deadline at which a run may be queued. */
  get firingDeadline(): number {
    return Math.min(this.#batcher?.deadline ?? Infinity, this.#gather?.deadline ?? Infinity);
  }

  get partialBatches(): number {
    return this.#batcher?.batches.size ?? 0;
  }

  /** How many entries `waiting` has. */
  get groups(): number {
    return ((this.#gate ?? this.#gather)?.groups.size ?? 0) + this.partialBatches;
  }

  /** Takes a delivery at its own time, so that stored ones, offered in order, end as they would have. */
  offer(delivery: Delivery, collected?: (collection: Collection) => void): void {
    const { gate, batch } = this.subscription;
    if (this.#canExpire) this.advance(delivery.at, delivery.artifact.seq);
    this.size++;
    if (this.#gather) {
      const joined = this.#gather.add(delivery);
      this.#seats?.set(delivery.id, { delivery, key: joined.key });
      this.changed.add(joined.key);
      collected?.(collectionOf(joined));
      return;
    }
    if (this.size >= LARGE_SIZE) this.#keepSeats();
    let group: Delivery[] | undefined = [delivery];
    let key: Key;
    try {
      if (gate) {
        key = gateKey(delivery.artifact, this.subscription, gate, this.sources);
        this.#seats?.set(delivery.id, { delivery, key });
        group = this.#gate?.add(delivery, key);
        if (this.isJudged && typeof key === "string") this.changed.add(key);
      }
      if (group && batch) key = batchKey(group, this.subscription);
    } catch (thrown) {
      this.#outcomes.fail(this.#leave(group ?? []), thrown);
      return;
    }

    if (group && batch) this.#seatInBatch(group, key);
    const open = group && this.#batcher?.add(group, key, delivery.at);
    if (group && !open) this.#outcomes.fire(this.#leave(group), BY_ARTIFACT);
    if (collected) collected(this.#collection(key, group, open));
  }

  markAllChanged(): void {
    for (const key of (this.#gate ?? this.#gather)?.groups.keys() ?? [])
      if (typeof key === "string") this.changed.add(key);
  }

  /** Ends a gather's group if, by `prospects`, its wait is over. */
  judge(key: string, prospects: Prospects, graph: Graph): void {
    const group = this.#gather?.groups.get(key);
    const verdict = group && this.#gather?.judge(group, prospects, graph);
    if (!verdict) return;
    const outcomes = this.#outcomes;
    if ("passed" in verdict) outcomes.pass(this.#leave(verdict.passed));
    else if ("withoutAnchor" in verdict)
      outcomes.endWithoutAnchor(this.#leave(verdict.withoutAnchor), key);
    else if ("cancelled" in verdict) outcomes.drop(this.#leave(verdict.cancelled), "cancelled");
    else if ("failed" in verdict)
      outcomes.fail(this.#leave(verdict.failed), this.#mixedError(verdict.mixedBy));
    else {
      if (this.#batcher) this.#addToBatch(verdict.inputs);
      else outcomes.fire(this.#leave(verdict.inputs), verdict.timedOut ? TIMED_OUT : GATHERED);
      if (verdict.late.length > 0) outcomes.drop(this.#leave(verdict.late), "late");
    }
  }

  /** The group of a source or anchor, if there is one. */
  anchoredGroup(key: string): AnchoredGroup | undefined {
    const gather = this.#gather;
    const gathered = gather?.groups.get(key);
    const paired = this.sources.length > 0 ? this.#gate?.groups.get(key) : undefined;
    const { slots } = gathered ?? paired ?? {};
    const first = slots?.find((slot) => slot.length > 0)?.[0];
    if (!slots || !first) return undefined;
    return {
      subscription: this.subscription,
      key,
      correlationId: first.artifact.correlationId,
      missing: () =>
        (gathered ? gather?.missing(gathered) : paired && this.#gate?.missing(paired)) ?? [],
      lastArrival: () =>
        Math.max(
          ...slots.map((slot, index) => (paired?.queues?.[index]?.last ?? slot.at(-1))?.at ?? 0),
        ),
      ...(gather &&
        gathered && {
          awaited: (prospects) => gather.awaited(gathered, prospects),
          hasErrorOf: ({ id, status }) =>
            status === "failed" && gathered.failedRuns?.has(id) === true,
        }),
    };
  }

  dropGroup(key: string, reason: DropReason): void {
    const gathered = this.#gather?.groups.get(key);
    const paired = this.#gate?.groups.get(key);
    const members = gathered ? this.#gather?.close(gathered) : paired && this.#gate?.close(paired);
    if (members) this.#outcomes.drop(this.#leave(members), reason);
  }

  /** A gather's group is dated by its last member, so that it gets the same time after a restart. */
  #addToBatch(item: Delivery[]): void {
    let key: Key;
    try {
      key = batchKey(item, this.subscription);
    } catch (thrown) {
      this.#outcomes.fail(this.#leave(item), thrown);
      return;
    }
    this.#seatInBatch(item, key);
    this.#batcher?.add(
      item,
      key,
      item.reduce((last, { at }) => Math.max(last, at), 0),
    );
  }

  #mixedError(mixedBy: string): FlockError {
    const anchor = this.subscription.gather?.anchor;
    return new FlockError(
      "invalid_definition",
      `agent "${mixedBy}" took the work of several ${anchor} artifacts into one run, so its results belong to no single one. Keep them apart with batch.by or join.by, as in by: (_, artifact) => artifact.correlationId.`,
    );
  }

  /** Its deliveries are listed on demand, because a queue or batch can be long. */
  #collection(key: Key, group: Delivery[] | undefined, open: OpenBatch | undefined): Collection {
    if (group && !open) return { deliveries: group, complete: true, flush() {} };
    const place = open ?? this.#gate?.groups.get(key);
    return {
      get deliveries() {
        return place ? membersOf(place) : [];
      },
      complete: open !== undefined && open.items.size === this.subscription.batch?.size,
      flush: () => open && this.#batcher?.release(open, "flush"),
    };
  }

  /** Whether a delivery takes another's place or helps others to leave, so that a full matcher must still take it. */
  isRelievedBy(delivery: Delivery): boolean {
    const { gate, batch } = this.subscription;
    const place = this.#placeByKey(delivery);
    if (!place) return false;
    if ("items" in place) return place.items.size + 1 === batch?.size;
    if ("timers" in place)
      return (
        this.#gather?.missing(place).some(({ type }) => type === delivery.artifact.type) === true
      );
    return (
      gate?.surplus === "latest" ||
      this.#gate?.lacks(place).includes(delivery.artifact.type) === true
    );
  }

  /** Closes the windows and batches that have run out by this time and board position. */
  advance(now: number, seq: number): void {
    this.#gate?.expire(now, seq);
    this.#gather?.expire(now, this.changed);
    this.#batcher?.expire(now);
  }

  flush(): void {
    for (const batch of this.#batcher?.batches.values() ?? [])
      this.#batcher?.release(batch, "flush");
  }

  /** Forgets deliveries that were settled elsewhere. Their partners in a batch go back to the gate, and are returned. */
  remove(deliveries: readonly Delivery[]): Delivery[] {
    const ids = new Set(deliveries.map(({ id }) => id));
    const partners: Delivery[] = [];
    const gathered = new Set<GatherGroup | undefined>();
    for (const id of ids) {
      const seat = this.#keepSeats().get(id);
      if (!seat) continue;
      const { delivery, key, item } = seat;
      if (item) this.#batcher?.remove(key, item);
      else if (this.#gather) gathered.add(this.#gather.groups.get(key as string));
      else this.#gate?.remove(key, delivery);
      for (const member of this.#leave(item ?? [delivery]))
        if (!ids.has(member.id)) partners.push(member);
    }
    for (const group of gathered) if (group) this.#gather?.remove(group, ids);
    for (const partner of partners) this.offer(partner);
    return partners;
  }

  held(): Delivery[] {
    return [...this.#places()].flatMap(membersOf);
  }

  /**
   * Each group and batch, or those that hold one of `deliveries`. A batch or a gate's queue may hold
   * the work of any number of callers, so of those only `deliveries` are then listed.
   */
  *waiting(agent: string, deliveries?: readonly Delivery[]): Generator<Waiting> {
    const { isJoin, withinMs, surplus } = this.subscription.gate ?? {};
    const asked = deliveries && this.#placesOf(deliveries);
    for (const place of asked?.keys() ?? this.#places()) {
      const { key } = place;
      const own = "items" in place || surplus === "queue" ? asked?.get(place) : undefined;
      const artifacts = (own ?? membersOf(place)).map(({ artifact }) => artifact);
      if ("items" in place) {
        yield waitingOf(agent, "batch", artifacts, { key, until: place.deadline });
        continue;
      }
      const waiting =
        "timers" in place
          ? waitingOf(agent, "gather", artifacts, { key })
          : waitingOf(agent, isJoin ? "join" : "gate", artifacts, {
              lacks: this.#gate?.lacks(place),
              key,
              until: withinMs && place.deadline,
            });
      const group = typeof key === "string" ? this.anchoredGroup(key) : undefined;
      if (group) anchoredGroups.set(waiting, group);
      yield waiting;
    }
  }

  *#places(): Generator<Place> {
    yield* (this.#gate ?? this.#gather)?.groups.values() ?? [];
    yield* this.#batcher?.batches.values() ?? [];
  }

  /** Those of `deliveries` that wait here, by their group or batch. */
  #placesOf(deliveries: readonly Delivery[]): Map<Place, Delivery[]> {
    const found = new Map<Place, Delivery[]>();
    for (const { id } of deliveries) {
      const seat = this.#keepSeats().get(id);
      if (!seat) continue;
      const places = seat.item ? this.#batcher?.batches : (this.#gate ?? this.#gather)?.groups;
      const place = places?.get(seat.key as string) as Place;
      if (!found.get(place)?.push(seat.delivery)) found.set(place, [seat.delivery]);
    }
    return found;
  }

  #keepSeats(): Map<string, Seat> {
    if (!this.#seats) {
      this.#seats = new Map();
      for (const place of this.#places()) {
        const { key } = place;
        if ("items" in place) for (const item of place.items) this.#seatInBatch(item, key);
        else
          for (const delivery of membersOf(place)) this.#seats.set(delivery.id, { delivery, key });
      }
    }
    return this.#seats;
  }

  #seatInBatch(item: Delivery[], key: Key): void {
    if (this.#seats)
      for (const delivery of item) this.#seats.set(delivery.id, { delivery, key, item });
  }

  #placeByKey(delivery: Delivery): Place | undefined {
    const { gate, batch } = this.subscription;
    if (this.#gather) return this.#gather.groups.get(this.#gather.keyOf(delivery));
    try {
      if (gate)
        return this.#gate?.groups.get(
          gateKey(delivery.artifact, this.subscription, gate, this.sources),
        );
      return batch && this.#batcher?.batches.get(batchKey([delivery], this.subscription));
    } catch {
      return undefined;
    }
  }

  #leave(deliveries: Delivery[]): Delivery[] {
    this.size -= deliveries.length;
    if (this.size === 0) this.#seats = undefined;
    if (this.#seats) for (const { id } of deliveries) this.#seats.delete(id);
    return deliveries;
  }
}

/** Read on demand: a group can be large, and it is judged only after it has taken a delivery. */
function collectionOf(group: GatherGroup): Collection {
  return {
    get deliveries() {
      return flatten(group.slots);
    },
    get complete() {
      return group.hasFired;
    },
    flush() {},
  };
}

import type { GateRules } from "../agent/definition.js";
import type { FlockType } from "../board/type.js";
import type { Delivery } from "../board/work.js";
import { Fifo } from "../util/fifo.js";
import { Deadlines, type Due } from "./deadlines.js";
import type { Key } from "./keys.js";

/** The artifacts of one key that wait for their partners. */
export interface GateGroup extends Due<GateGroup> {
  readonly key: Key;
  /** For each distinct type, its oldest deliveries, as many as one run needs. */
  readonly slots: Delivery[][];
  /** With `surplus: "queue"`: for each type, the later ones. */
  queues: (Fifo<Delivery> | undefined)[] | undefined;
}

/** All of a group's deliveries, by type and in order of arrival. */
export function membersOfGroup({ slots, queues }: GateGroup): Delivery[] {
  return slots.flatMap((slot, index) => slot.concat(queues?.[index]?.toArray() ?? []));
}

const emptySlot = (): Delivery[] => [];

/** An AND gate or a join. Its window is measured in milliseconds or in board positions. */
export class Gate {
  readonly groups = new Map<Key, GateGroup>();
  readonly #deadlines = new Deadlines<GateGroup>();
  readonly #rules: GateRules;
  readonly #drop: (deliveries: Delivery[], reason: "superseded" | "expired") => void;
  /** The distinct type names, how many of each are needed, and the slot of each declared position. */
  readonly #names: string[];
  readonly #needs: number[];
  readonly #slotAt: number[];

  constructor(
    types: readonly FlockType[],
    rules: GateRules,
    drop: (deliveries: Delivery[], reason: "superseded" | "expired") => void,
  ) {
    this.#rules = rules;
    this.#drop = drop;
    this.#names = [...new Set(types.map(({ name }) => name))];
    this.#needs = this.#names.map((name) => types.filter((type) => type.name === name).length);
    this.#slotAt = types.map(({ name }) => this.#names.indexOf(name));
  }

  /** When the oldest group expires, if time is what measures the window. */
  get deadline(): number {
    return this.#rules.withinMs === undefined ? Infinity : this.#deadlines.next;
  }

  /** Returns the group that `delivery` completes, in declared order. */
  add(delivery: Delivery, key: Key): Delivery[] | undefined {
    const group = this.groups.get(key) ?? this.#open(key, this.#names.map(emptySlot), delivery);
    const { slots } = group;
    const needs = this.#needs;
    const index = this.#names.indexOf(delivery.artifact.type);
    const slot = slots[index] as Delivery[];
    if (slot.length < (needs[index] as number)) {
      slot.push(delivery);
    } else if (this.#rules.surplus === "latest") {
      slot.push(delivery);
      this.#drop(slot.splice(0, 1), "superseded");
    } else {
      group.queues ??= [];
      group.queues[index] ??= new Fifo();
      group.queues[index].push(delivery);
    }
    for (let at = 0; at < slots.length; at++) {
      if ((slots[at] as Delivery[]).length < (needs[at] as number)) return undefined;
    }

    const complete: Delivery[] = new Array(this.#slotAt.length);
    for (let at = 0; at < complete.length; at++)
      complete[at] = slots[this.#slotAt[at] as number]?.shift() as Delivery;
    if (this.#rules.surplus === "latest") this.#close(group);
    else this.#reopen(group);
    return complete;
  }

  /** Drops the groups whose window has closed. */
  expire(now: number, seq: number): void {
    const position = this.#rules.withinMs === undefined ? seq : now;
    for (
      let group = this.#deadlines.first;
      group && group.deadline <= position;
      group = this.#deadlines.first
    ) {
      this.#close(group);
      this.#drop(membersOfGroup(group), "expired");
    }
  }

  /** Takes one of its members out of the group of `key`. */
  remove(key: Key, member: Delivery): void {
    const group = this.groups.get(key) as GateGroup;
    const index = this.#names.indexOf(member.artifact.type);
    const slot = group.slots[index] as Delivery[];
    if (slot.includes(member)) slot.splice(slot.indexOf(member), 1);
    else group.queues?.[index]?.delete(member);
    this.#reopen(group);
  }

  /** The type names a group still needs, once for each missing artifact. */
  lacks({ slots }: GateGroup): string[] {
    return this.#names.flatMap((name, at) =>
      Array.from(
        { length: (this.#needs[at] as number) - (slots[at] as Delivery[]).length },
        () => name,
      ),
    );
  }

  /** The types of which a group has too few, and how many it has. */
  missing({ slots }: GateGroup): { type: string; held: number }[] {
    return this.#names
      .map((type, at) => ({ type, held: (slots[at] as Delivery[]).length }))
      .filter(({ held }, at) => held < (this.#needs[at] as number));
  }

  /** Forgets a group, and returns its members. */
  close(group: GateGroup): Delivery[] {
    this.#close(group);
    return membersOfGroup(group);
  }

  #open(key: Key, slots: Delivery[][], first: Delivery): GateGroup {
    const { withinMs, withinArtifacts = Infinity } = this.#rules;
    const deadline =
      withinMs === undefined ? first.artifact.seq + withinArtifacts + 1 : first.at + withinMs;
    const group = { key, slots, queues: undefined, deadline, earlier: undefined, later: undefined };
    this.groups.set(key, group);
    this.#deadlines.add(group);
    return group;
  }

  #close(group: GateGroup): void {
    this.groups.delete(group.key);
    this.#deadlines.remove(group);
  }

  /** What is left of a group starts a new window, from its oldest member. */
  #reopen(group: GateGroup): void {
    const { slots, queues } = group;
    this.#close(group);
    queues?.forEach((queue, index) => {
      const slot = slots[index] as Delivery[];
      while (queue?.size && slot.length < (this.#needs[index] as number))
        slot.push(queue.shift() as Delivery);
    });
    let oldest: Delivery | undefined;
    for (const [head] of slots)
      if (head && (!oldest || head.artifact.seq < oldest.artifact.seq)) oldest = head;
    if (oldest) this.#open(group.key, slots, oldest).queues = queues;
  }
}

import type { GateRules } from "../agent/definition.js";
import type { FlockType } from "../board/type.js";
import type { Delivery } from "../board/work.js";
import { Deadlines, type Due } from "./deadlines.js";
import type { Key } from "./keys.js";

/** The artifacts of one key that wait for their partners. */
export interface GateGroup extends Due<GateGroup> {
  readonly key: Key;
  /** For each distinct type, its deliveries in order of arrival. */
  readonly slots: Delivery[][];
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
    if (slot.push(delivery) > (needs[index] as number) && this.#rules.surplus === "latest") {
      this.#drop(slot.splice(0, 1), "superseded");
    }
    for (let at = 0; at < slots.length; at++) {
      if ((slots[at] as Delivery[]).length < (needs[at] as number)) return undefined;
    }

    const complete: Delivery[] = new Array(this.#slotAt.length);
    for (let at = 0; at < complete.length; at++)
      complete[at] = slots[this.#slotAt[at] as number]?.shift() as Delivery;
    if (this.#rules.surplus === "latest") this.#close(group);
    else this.#reopen(group, slots);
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
      this.#drop(group.slots.flat(), "expired");
    }
  }

  /** Takes `ids` out of a group, and returns how many it held. */
  remove(group: GateGroup, ids: ReadonlySet<string>): number {
    const left = group.slots.map((slot) => slot.filter(({ id }) => !ids.has(id)));
    this.#reopen(group, left);
    return group.slots.flat().length - left.flat().length;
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
    return group.slots.flat();
  }

  #open(key: Key, slots: Delivery[][], first: Delivery): GateGroup {
    const { withinMs, withinArtifacts = Infinity } = this.#rules;
    const deadline =
      withinMs === undefined ? first.artifact.seq + withinArtifacts + 1 : first.at + withinMs;
    const group = { key, slots, deadline, earlier: undefined, later: undefined };
    this.groups.set(key, group);
    this.#deadlines.add(group);
    return group;
  }

  #close(group: GateGroup): void {
    this.groups.delete(group.key);
    this.#deadlines.remove(group);
  }

  /** What is left of a group starts a new window, from its oldest member. */
  #reopen(group: GateGroup, slots: Delivery[][]): void {
    this.#close(group);
    let oldest: Delivery | undefined;
    for (const [head] of slots)
      if (head && (!oldest || head.artifact.seq < oldest.artifact.seq)) oldest = head;
    if (oldest) this.#open(group.key, slots, oldest);
  }
}

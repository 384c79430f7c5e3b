import { randomUUID } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { NONE } from "../../board/artifact.js";
import type { Change, Refusal } from "../change.js";
import type { Member } from "../cluster.js";
import { mayPass } from "../errors.js";
import { answer, type Caller } from "../outcome.js";
import type { Pending, Roster } from "./facts.js";
import type { LogReader } from "./log.js";
import type { Board } from "./open.js";
import { toWire } from "./wire.js";
import { type Transaction, writeGroup } from "./write-group.js";

const MOST_COMMITS = 256;
const MOST_CHARACTERS = 4_000_000;

type Waiting = Pending & Caller;

/** Writes this process's commits in the order of the calls. Those that gather during one transaction share the next. */
export class Writer {
  /** The flock that has joined, if any. */
  joined: { readonly member: Member; readonly reader: LogReader } | undefined;
  readonly #board: () => Promise<Board>;
  readonly #waiting: Waiting[] = [];
  #roster: Roster | undefined;
  #working = false;
  #last: Promise<unknown> | undefined;

  constructor(board: () => Promise<Board>) {
    this.#board = board;
  }

  commit(change: Change): Promise<Refusal | undefined> {
    const result = new Promise<Refusal | undefined>((resolve, reject) => {
      const { artifacts = NONE } = change;
      const member = this.joined?.member;
      const routed = member && artifacts.map(({ type }) => member.consumersOf(type));
      this.#waiting.push({ change, rows: artifacts.map(toWire), routed, resolve, reject });
      if (!this.#working) void this.#work();
    });
    this.#last = Promise.all([this.#last, result.catch(() => {})]).then(() => {});
    return result;
  }

  /** Resolves when the commits called so far have ended. */
  async drained(): Promise<void> {
    await this.#last;
  }

  async #work(): Promise<void> {
    this.#working = true;
    while (this.#waiting.length > 0) {
      await nextTurn();
      await this.#write(this.#nextGroup());
    }
    this.#working = false;
  }

  #nextGroup(): Waiting[] {
    let [count, characters] = [0, 0];
    for (const { rows } of this.#waiting) {
      for (const { payload, metadata } of rows)
        characters += payload.length + (metadata?.length ?? 0);
      if (count > 0 && (count === MOST_COMMITS || characters > MOST_CHARACTERS)) break;
      count++;
    }
    return this.#waiting.splice(0, count);
  }

  async #write(group: Waiting[]): Promise<void> {
    const { joined } = this;
    const transaction: Transaction = {
      group,
      token: randomUUID(),
      plans: [],
      roster: this.#roster,
    };
    joined?.reader.own.set(transaction.token, transaction.plans);
    try {
      const { plan, logged } = await writeGroup(await this.#board(), transaction);
      this.#roster = transaction.roster;
      if (logged) {
        joined?.reader.acknowledge(transaction.token, logged);
        joined?.member.logReached(logged.position);
      } else joined?.reader.own.delete(transaction.token);
      for (const [index, caller] of group.entries()) answer(caller, plan.outcomes[index]);
    } catch (error) {
      joined?.reader.own.delete(transaction.token);
      if (group.length > 1 && transaction.plans.length > 0 && !mayPass(error)) {
        // The server refused the transaction: only the commit at fault shall fail.
        for (const one of group) await this.#write([one]);
      } else for (const { reject } of group) reject(error);
    }
  }
}

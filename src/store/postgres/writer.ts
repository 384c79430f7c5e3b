import { randomUUID } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { NONE } from "../../board/artifact.js";
import type { Change, Refusal } from "../change.js";
import type { Member } from "../cluster.js";
import { isTransient } from "../errors.js";
import { answer, type Caller } from "../outcome.js";
import { toBase64Row } from "./base64-rows.js";
import { routedDelivery } from "./consumers.js";
import type { LogReader } from "./log.js";
import type { DatabaseHandles } from "./open.js";
import type { ConsumerRegistry, PendingCommit } from "./read-set.js";
import { type Transaction, writeTransaction } from "./transaction.js";

/**
 * Limits on one group: its number of commits, and the length of their payloads and metadata in
 * base64. A single commit that is larger forms a group of its own. The number is half the default
 * `concurrency`, so that the server can write one half of a busy flock's results while it runs the other.
 */
const MAX_GROUP_COMMITS = 128;
const MAX_GROUP_CHARACTERS = 4_000_000;
/** A commit that is being retried is reported once it has taken this long. */
const REPORT_DELAY_AFTER_MS = 500;

type QueuedCommit = PendingCommit & Caller;

/**
 * Writes this process's commits in the order of the calls. Commits that arrive while one
 * transaction is being written are grouped into the next.
 */
export class Writer {
  /** The flock that has joined the cluster through this store, if any. */
  joined: { readonly id: string; readonly member: Member; readonly reader: LogReader } | undefined;
  readonly #getHandles: () => Promise<DatabaseHandles>;
  readonly #queue: QueuedCommit[] = [];
  #registry: ConsumerRegistry | undefined;
  #writing = false;
  /** While a group is being written: the furthest log position that has been announced meanwhile, or 0. */
  #announced: number | undefined;
  #allSettled: Promise<unknown> | undefined;

  constructor(getHandles: () => Promise<DatabaseHandles>) {
    this.#getHandles = getHandles;
  }

  commit(change: Change): Promise<Refusal | undefined> {
    const result = new Promise<Refusal | undefined>((resolve, reject) => {
      const { artifacts = NONE } = change;
      const member = this.joined?.member;
      const delivery = routedDelivery(change);
      const routed = delivery ? [delivery.artifact] : artifacts;
      const routedTo =
        member && new Map(routed.map((artifact) => [artifact, member.consumersOf(artifact.type)]));
      this.#queue.push({
        change,
        rows: artifacts.map(toBase64Row),
        routedTo,
        memberId: this.joined?.id,
        resolve,
        reject,
      });
      if (!this.#writing) void this.#writeQueued();
    });
    this.#allSettled = Promise.all([this.#allSettled, result.catch(() => {})]).then(() => {});
    return result;
  }

  /** Resolves when every commit called so far has succeeded or failed. */
  async drained(): Promise<void> {
    await this.#allSettled;
  }

  /**
   * Tells the member how far the log has come. During a write that waits for the reply, since the
   * news is often of that very write, whose entry can then be read without a query.
   */
  announce(position: number): void {
    if (this.#announced === undefined) this.joined?.member.logReached(position);
    else this.#announced = Math.max(this.#announced, position);
  }

  /** Call when the database has lost commits, after which a registry's version may be used again. */
  forgetRegistry(): void {
    this.#registry = undefined;
  }

  async #writeQueued(): Promise<void> {
    this.#writing = true;
    // Let the other commits of this turn of the event loop join the group.
    await nextTurn();
    for (let previous: QueuedCommit[] = []; this.#queue.length > 0; ) {
      const group = this.#nextGroup();
      this.#announced = 0;
      await this.#writeGroup(group, previous);
      previous = group;
      const position = this.#announced;
      this.#announced = undefined;
      if (position > 0) this.#afterNextIsSent(() => this.joined?.member.logReached(position));
    }
    this.#writing = false;
  }

  /** What follows from a write takes time, in which the server could be writing the next group. */
  #afterNextIsSent(work: () => void): void {
    if (this.#queue.length > 0) void nextTurn().then(work);
    else work();
  }

  #nextGroup(): QueuedCommit[] {
    let [count, characters] = [0, 0];
    for (const { rows } of this.#queue) {
      for (const { payload, metadata } of rows)
        characters += payload.length + (metadata?.length ?? 0);
      if (count > 0 && (count === MAX_GROUP_COMMITS || characters > MAX_GROUP_CHARACTERS)) break;
      count++;
    }
    return this.#queue.splice(0, count);
  }

  /** The member has yet to hear of the runs that the `previous` group has queued. */
  async #writeGroup(group: QueuedCommit[], previous: readonly QueuedCommit[] = []): Promise<void> {
    const { joined } = this;
    const start = performance.now();
    const unheard = new Map<string, number>();
    for (const { change } of previous)
      for (const { agent } of change.queue ?? NONE)
        unheard.set(agent, (unheard.get(agent) ?? 0) + 1);
    let onEnded: (() => void) | undefined;
    const transaction: Transaction = {
      group,
      token: randomUUID(),
      writeSets: [],
      registry: this.#registry,
      memberId: joined?.id,
      queuedRunsOf: (agent) =>
        (joined?.member.queuedRunsOf(agent) ?? 0) + (unheard.get(agent) ?? 0),
      onRetry: (error) => {
        if (onEnded || performance.now() - start < REPORT_DELAY_AFTER_MS) return;
        const ended = new Promise<void>((resolve) => {
          onEnded = resolve;
        });
        joined?.member.commitsDelayed(error, ended);
      },
    };
    joined?.reader.ownWriteSets.set(transaction.token, transaction.writeSets);
    try {
      const { writeSet, receipt } = await writeTransaction(await this.#getHandles(), transaction);
      this.#registry = transaction.registry;
      if (receipt) joined?.reader.acknowledge(transaction.token, receipt);
      else joined?.reader.ownWriteSets.delete(transaction.token);
      this.#afterNextIsSent(() => {
        if (receipt) joined?.member.logReached(receipt.position, true);
        for (const [index, caller] of group.entries()) answer(caller, writeSet.outcomes[index]);
      });
    } catch (error) {
      joined?.reader.ownWriteSets.delete(transaction.token);
      if (group.length > 1 && transaction.writeSets.length > 0 && !isTransient(error)) {
        // The server rejected the transaction. Write each commit separately, so that only the
        // faulty one fails.
        for (const one of group) await this.#writeGroup([one]);
      } else for (const { reject } of group) reject(error);
    } finally {
      onEnded?.();
    }
  }
}

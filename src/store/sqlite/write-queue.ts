import { setImmediate as nextTurn } from "node:timers/promises";
import type { Change, Refusal } from "../change.js";
import { answer, type Caller, type Outcome } from "../outcome.js";
import { lastSeq, writeChange } from "./commit.js";
import type { Connection } from "./connection.js";
import { isLocked } from "./lock.js";

/** How long one transaction gathers commits before the event loop gets a turn. */
const GROUP_MS = 8;
const LARGEST_GROUP = 1024;

interface Commit extends Caller {
  readonly change: Change;
}

/** Other writing, which has the board to itself until its promise settles. It never rejects. */
type Job = () => Promise<void>;

/** Does all writing in the order of the calls. Commits that wait together share one transaction. */
export class WriteQueue {
  /** Settles with the newest commit, if that is still to be written. */
  unwritten: Promise<unknown> | undefined;
  readonly #writable: () => Promise<Connection>;
  readonly #tasks: (Commit | Job)[] = [];
  /** How many of them are over. */
  #done = 0;
  #draining: Promise<void> | undefined;
  /** Counted here between jobs: this store is the only writer. */
  #seq: number | undefined;

  constructor(writable: () => Promise<Connection>) {
    this.#writable = writable;
  }

  commit(change: Change): Promise<Refusal | undefined> {
    const written = new Promise<Refusal | undefined>((resolve, reject) => {
      this.#add({ change, resolve, reject });
    });
    this.unwritten = written;
    return written;
  }

  alone<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#add(() => Promise.resolve().then(work).then(resolve, reject));
    });
  }

  async drained(): Promise<void> {
    await this.#draining;
  }

  /** The artifacts that commits still in line will give to agents. A replay's are old enough to be pruned. */
  artifactsPromised(): string[] {
    return this.#tasks.slice(this.#done).flatMap((task) => {
      if (typeof task === "function") return [];
      const { open = [], queue = [] } = task.change;
      const delivered = open.map(({ artifact }) => artifact);
      return [...delivered, ...queue.flatMap(({ inputs }) => inputs)].map(({ id }) => id);
    });
  }

  #add(task: Commit | Job): void {
    this.#tasks.push(task);
    this.#draining ??= this.#drain();
  }

  async #drain(): Promise<void> {
    while (this.#tasks.length > 0) {
      await nextTurn();
      const task = this.#tasks[this.#done];
      if (typeof task === "function") {
        await task();
        this.#seq = undefined;
        this.#done++;
      } else {
        this.#done += await this.#commitSome(commitsFrom(this.#tasks, this.#done));
      }
      // Cutting the list only by halves keeps a long backlog from being moved at every turn.
      if (this.#done * 2 >= this.#tasks.length) {
        this.#tasks.splice(0, this.#done);
        this.#done = 0;
      }
    }
    this.unwritten = undefined;
    this.#draining = undefined;
  }

  /** Settles the first of `commits`, and returns how many. */
  async #commitSome(commits: Commit[]): Promise<number> {
    let db: Connection;
    try {
      db = await this.#writable();
    } catch (error) {
      for (const { reject } of commits) reject(error);
      return commits.length;
    }
    return this.#writeGroup(db, commits);
  }

  #writeGroup(db: Connection, commits: Commit[]): number {
    const outcomes: Outcome[] = [];
    const deadline = performance.now() + GROUP_MS;
    try {
      db.transaction(() => {
        let seq = this.#seq ?? lastSeq(db);
        const nextSeq = () => ++seq;
        for (const { change } of commits) {
          outcomes.push(writeChange(db, change, nextSeq));
          if (performance.now() > deadline) break;
        }
        this.#seq = seq;
      });
    } catch (error) {
      this.#seq = undefined;
      if (commits.length === 1 || isLocked(error)) {
        for (const { reject } of commits) reject(error);
        return commits.length;
      }
      // One commit that is too large for the disk must not take the others with it.
      const tried = commits.slice(0, outcomes.length + 1);
      for (const commit of tried) this.#writeGroup(db, [commit]);
      return tried.length;
    }
    for (const [index, outcome] of outcomes.entries()) answer(commits[index] as Commit, outcome);
    return outcomes.length;
  }
}

/** The commits from `start` up to the next job, and no more than one group could take. */
function commitsFrom(tasks: (Commit | Job)[], start: number): Commit[] {
  const next = tasks.slice(start, start + LARGEST_GROUP);
  const job = next.findIndex((task) => typeof task === "function");
  return (job < 0 ? next : next.slice(0, job)) as Commit[];
}

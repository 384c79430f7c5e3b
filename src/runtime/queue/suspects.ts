/*
 * A run can kill its process: by running out of memory, in native code, or with `process.exit`. It
 * is still queued afterwards, and would kill the next process too. Nothing tells which of the runs
 * under way was to blame, so each run that a crash may have interrupted is a suspect.
 *
 * Before a suspect starts, its count of interruptions is raised in the store. When its attempt ends,
 * or it records a step, the count is cleared. A count that is still there thus stands for a crash.
 * The higher its count, the fewer other suspects run beside it:
 *
 *   count 0       all at once
 *   count 1       16 at once
 *   count 2       4 at once
 *   count 3 to 6  alone: no other run starts in this process
 *   count 7       it becomes a dead letter
 *
 * A harmless run leaves this ladder as soon as it gets to finish, at the latest when it is alone.
 */
import { FlockError } from "../../board/errors.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import { wokenOrAborted } from "../../util/abort.js";
import { setAlarm } from "../../util/alarm.js";
import type { Committer } from "../commit/committer.js";
import { type FailureParts, failureChange } from "../commit/failure.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { Execution, Job } from "./job.js";

/** By count of interruptions: how many suspects may run at once. Past the end of the list, a suspect runs alone. */
const AT_ONCE = [Infinity, 16, 4];
const INTERRUPTIONS_ALONE = 4;
/** How long a suspect that is to run alone waits for ordinary runs to end. They may be waiting for a run that it keeps from starting. */
const LONGEST_WAIT_MS = 30_000;

interface Suspect {
  readonly job: Job;
  /** The interruptions before this attempt. */
  count: number;
  /** How many `run()` calls of its own it is waiting for. */
  nestedCalls: number;
  /** Present while it is admitted. Gives its place to the next suspect. */
  leave: (() => void) | undefined;
  hasEnded: boolean;
}

interface Parts extends FailureParts {
  readonly backend: StoreBackend;
  readonly committer: Committer;
  readonly lifecycle: Lifecycle;
  /** Resolves when the attempts under way have ended, apart from those of the runs that `isExempt` names. */
  otherAttemptsEnded(isExempt: (runId: string) => boolean): Promise<void>;
  currentRunIds(): readonly string[];
  execute(job: Job): Execution;
  onCommitFailed(agent: string, thrown: unknown, inputs: Job["inputs"]): void;
}

/** Finds the run that keeps killing its process, and lets the others finish. */
export class Suspects {
  readonly #byRunId = new Map<string, Suspect>();
  /** The admitted suspects, each with the most that may run at once. */
  readonly #admitted = new Map<Suspect, number>();
  readonly #waiters = new Set<() => void>();

  constructor(private readonly parts: Parts) {}

  /** Never rejects. */
  async execute(job: Job): Promise<Awaited<Execution>> {
    const { backend, lifecycle, execute, onCommitFailed } = this.parts;
    const suspect: Suspect = { job, count: 0, nestedCalls: 0, leave: undefined, hasEnded: false };
    this.#byRunId.set(job.id, suspect);
    let outcome: Awaited<Execution>;
    try {
      suspect.count = Number((await backend.state(keyOf(job))) ?? 0);
      if (suspect.count >= AT_ONCE.length + INTERRUPTIONS_ALONE) {
        await this.#fail(job);
        return undefined;
      }
      await this.#admit(suspect);
      if (lifecycle.isStopped) return undefined;
      // A cancellation cannot reach a job that has left the queue and is no attempt yet.
      const [isQueued] = await backend.runs({ id: job.id, statuses: ["queued"] });
      if (isQueued && !lifecycle.isStopped) outcome = await execute(job);
      // `close()` has already cleared the count of an attempt that it ended.
      if (!lifecycle.isStopped) await this.#store(job, 0);
    } catch (thrown) {
      onCommitFailed(job.agent, thrown, job.inputs);
    } finally {
      suspect.hasEnded = true;
      suspect.leave?.();
      this.#byRunId.delete(job.id);
    }
    return outcome;
  }

  /** A run that has recorded a new step is getting somewhere, however often it is interrupted. */
  async onStepRecorded(runId: string): Promise<void> {
    const suspect = this.#byRunId.get(runId);
    if (!suspect || suspect.count < 0) return;
    // One below 0, so that raising it for this attempt stores nothing.
    suspect.count = -1;
    await this.#store(suspect.job, 0);
  }

  /** While a suspect waits for a `run()` of its own, that call's work runs in its place and takes the blame for a crash. */
  whileWaiting<Result>(call: () => Promise<Result>): Promise<Result> {
    if (this.#byRunId.size === 0) return call();
    const suspect = this.parts.currentRunIds().flatMap((id) => this.#byRunId.get(id) ?? [])[0];
    return suspect ? this.#stepAside(suspect, call) : call();
  }

  async #stepAside<Result>(suspect: Suspect, call: () => Promise<Result>): Promise<Result> {
    if (suspect.nestedCalls++ === 0) {
      await this.#store(suspect.job, suspect.count);
      suspect.leave?.();
    }
    try {
      return await call();
    } finally {
      if (--suspect.nestedCalls === 0) await this.#admit(suspect);
    }
  }

  /** For `close()`, which is no crash: clears the count of every suspect that is running. */
  async stop(): Promise<void> {
    await Promise.all([...this.#admitted.keys()].map(({ job }) => this.#store(job, 0)));
  }

  /** Waits for the suspect's turn, and raises its stored count. */
  async #admit(suspect: Suspect): Promise<void> {
    const { lifecycle } = this.parts;
    const limit = AT_ONCE[Math.max(suspect.count, 0)] ?? 1;
    const isOver = () => lifecycle.isStopped || suspect.hasEnded || suspect.leave !== undefined;
    const hasRoom = () =>
      this.#admitted.size < Math.min(limit, ...new Set(this.#admitted.values()));
    while (!isOver() && !hasRoom()) await wokenOrAborted(this.#waiters, lifecycle.stopSignal);
    if (isOver()) return;

    this.#admitted.set(suspect, limit);
    const left = new Promise<void>((resolve) => {
      suspect.leave = () => {
        suspect.leave = undefined;
        this.#admitted.delete(suspect);
        resolve();
        for (const wake of [...this.#waiters]) wake();
      };
    });
    if (limit === 1) {
      void lifecycle.blockRunsUntil(left);
      await this.#waitUntilAlone();
    }
    if (!lifecycle.isStopped && !suspect.hasEnded)
      await this.#store(suspect.job, suspect.count + 1);
  }

  #waitUntilAlone(): Promise<void> {
    return new Promise((resolve) => {
      const cancelAlarm = setAlarm(Date.now() + LONGEST_WAIT_MS, resolve);
      // The other suspects that are attempts already are waiting for a `run()`.
      const ended = this.parts.otherAttemptsEnded((runId) => this.#byRunId.has(runId));
      void ended.then(cancelAlarm).then(resolve);
    });
  }

  async #store(job: Job, count: number): Promise<void> {
    const apply = () => (count > 0 ? count : undefined);
    await this.parts.committer.commit({ state: [{ ...keyOf(job), apply }] });
  }

  async #fail(job: Job): Promise<void> {
    const error = new FlockError(
      "process_crashed",
      `The process ended abruptly ${INTERRUPTIONS_ALONE} times in a row while it ran only this run of agent "${job.agent}". Look for what the input makes the agent do, such as use too much memory, and then call flock.retry(runId).`,
      { retryable: false },
    );
    const progress = { attempts: (job.attempts ?? 0) + 1, endedAt: Date.now(), usage: job.usage };
    await this.parts.committer.commit({
      ...failureChange(this.parts, job, error, progress),
      from: "queued",
      state: [{ ...keyOf(job), apply: () => undefined }],
    });
  }
}

function keyOf({ id, correlationId }: Job): StateKey {
  return { scope: "workflow", owner: correlationId, key: `interruptions:${id}` };
}

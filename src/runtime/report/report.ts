import { type Artifact, type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { addUsage, NO_USAGE, reportable, type Usage } from "../../board/usage.js";
import type { Drop } from "../../board/work.js";
import type { Waiting } from "../../match/waiting.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { recognizeAcrossCopies } from "../../util/across-copies.js";
import { defineLazy } from "../../util/lazy.js";
import { releaseFrames } from "../../util/release-frames.js";
import { errorOf } from "../commit/records.js";

/** A run that failed for good, or other work that did. */
export interface Failure {
  readonly agent: string;
  readonly error: Error;
  readonly inputs: readonly Artifact[];
  /** For `flock.retry()`. Absent when there is no dead letter, as for a source. */
  readonly runId?: string;
}

/** A failure without its inputs, which are read from the board only if it is reported. */
export type FailureNote = Omit<Failure, "inputs"> & { readonly inputIds: readonly string[] };

/** What has happened since the last report. Each list holds at most 100 entries. */
export interface Report {
  /** Runs that completed or failed. */
  readonly runs: number;
  /** Artifacts, those of the host application included. */
  readonly published: number;
  readonly failures: readonly Failure[];
  /** The present state, not a change. */
  readonly waiting: readonly Waiting[];
  readonly dropped: readonly Drop[];
  readonly usage: Usage;
  /** The true lengths of the lists. */
  readonly totals: {
    readonly failures: number;
    readonly waiting: number;
    readonly dropped: number;
  };
}

/** Some of what waits, and how much there is. */
export interface WaitingList {
  readonly list: Waiting[];
  readonly total: number;
}

export const LIST_CAP = 100;
const CAUSES_NAMED = 3;

/** Thrown by `runUntilIdle()` and `run()` when work has failed. Its `cause` is the first failure's error. */
export class RunsFailedError extends FlockError {
  override name = "RunsFailedError";
  readonly report: Report;

  constructor(report: Report) {
    const { failures, totals } = report;
    const causes = [
      ...new Set(failures.map(({ agent, error }) => `\n  ${agent}: ${error.message}`)),
    ].slice(0, CAUSES_NAMED);
    const count = totals.failures === 1 ? "1 run" : `${totals.failures} runs`;
    super(
      "runs_failed",
      `${count} failed:${causes.join("")}\nSee this error's report, or pass { throwOnError: false }.`,
      { cause: failures[0]?.error },
    );
    this.report = report;
  }
}

recognizeAcrossCopies({ RunsFailedError });

/** Counts changes towards a {@link Report}. */
export class Tally {
  runs = 0;
  published = 0;
  usage: Usage = NO_USAGE;
  readonly #failures: FailureNote[] = [];
  failureCount = 0;
  readonly #dropped: Drop[] = [];
  #dropCount = 0;

  static sum(tallies: readonly Tally[]): Tally {
    const sum = new Tally();
    for (const each of tallies) {
      sum.runs += each.runs;
      sum.published += each.published;
      if (each.usage !== NO_USAGE) sum.usage = addUsage(sum.usage, each.usage);
      sum.failureCount += each.failureCount;
      sum.#dropCount += each.#dropCount;
      sum.#failures.push(...each.#failures.slice(0, LIST_CAP - sum.#failures.length));
      for (const drop of each.#dropped.slice(0, LIST_CAP - sum.#dropped.length))
        sum.#dropped.push({ ...drop });
    }
    return sum;
  }

  count(change: Change): void {
    this.published += change.artifacts?.length ?? 0;
    if (change.drops) for (const drop of change.drops) this.drop(drop);
    if (change.run ?? change.usage) this.countRun(change);
  }

  countRun(change: Change): void {
    const { run, usage } = change;
    if (usage) this.usage = addUsage(this.usage, usage);
    if (run?.status === "completed") this.runs++;
    if (run?.status !== "failed") return;
    if (run.trigger.type !== "match") this.runs++;
    this.fail({ agent: run.agent, error: errorOf(change), inputIds: run.inputs, runId: run.id });
  }

  fail(failure: FailureNote): void {
    if (this.failureCount++ >= LIST_CAP) return;
    releaseFrames(failure.error);
    this.#failures.push(failure);
  }

  drop(drop: Drop): void {
    if (this.#dropCount++ < LIST_CAP) this.#dropped.push({ ...drop });
  }

  /** The counts are those at the call. */
  async report(backend: StoreBackend, waiting: WaitingList): Promise<Report> {
    const noted = [...this.#failures];
    const counts = {
      runs: this.runs,
      published: this.published,
      waiting: waiting.list.slice(0, LIST_CAP),
      dropped: [...this.#dropped],
      usage: reportable(this.usage),
      totals: { failures: this.failureCount, waiting: waiting.total, dropped: this.#dropCount },
    };
    return { ...counts, failures: noted.length > 0 ? await toFailures(backend, noted) : [] };
  }
}

/** The inputs of a failed batch, which the report of each caller who shares it lists. */
const longInputs = new WeakMap<FailureNote, Promise<StoredArtifact[]>>();

const copiesOf = (stored: readonly StoredArtifact[]) => stored.map((input) => toArtifact(input));

async function toFailures(
  backend: StoreBackend,
  notes: readonly FailureNote[],
): Promise<Failure[]> {
  const isLong = ({ inputIds }: FailureNote) => inputIds.length > LIST_CAP;
  const read = async (ids: readonly string[]) => {
    // If the store is what failed, the errors matter more than their inputs.
    const stored = ids.length > 0 ? await backend.artifacts({ ids }).catch(() => []) : [];
    const byId = new Map(stored.map((artifact) => [artifact.id, artifact]));
    return (wanted: readonly string[]) => wanted.flatMap((id) => byId.get(id) ?? []);
  };
  const readLong = (note: FailureNote) => {
    const { inputIds } = note;
    const inputs = longInputs.get(note) ?? read(inputIds).then((pick) => pick(inputIds));
    longInputs.set(note, inputs);
    return inputs;
  };
  const short = read([...new Set(notes.flatMap((note) => (isLong(note) ? [] : note.inputIds)))]);
  return Promise.all(
    notes.map(async (note) => {
      const { inputIds, ...rest } = note;
      if (!isLong(note)) return { ...rest, inputs: copiesOf((await short)(inputIds)) };
      const stored = await readLong(note);
      const failure: Failure = { ...rest, inputs: [] };
      return defineLazy(failure, "inputs", () => copiesOf(stored));
    }),
  );
}

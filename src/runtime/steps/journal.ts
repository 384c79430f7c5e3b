import { CancelledError, toError } from "../../board/errors.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { measure } from "../../board/measure.js";
import type { TranscriptEntry } from "../../board/transcript.js";
import { addUsage, type Usage } from "../../board/usage.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change, StateWrite } from "../../store/change.js";
import {
  deleteJournal,
  entryKey,
  headKey,
  type JournalEntry,
  type JournalHead,
  type Publication,
  type Question,
  type RequestEntry,
  readEntries,
  readHead,
  requestIdOf,
  type StepEntry,
} from "../../store/journal.js";
import type { Committer } from "../commit/committer.js";
import type { Subject } from "../events/events.js";
import type { Job } from "../queue/job.js";

/** What a journal needs of the attempt that writes it. */
export interface JournalAttempt {
  readonly job: Job;
  readonly inputIds: readonly string[];
  readonly subject: Subject;
  readonly ended: boolean;
  /** Whether the run is queued on the board. If not, as under `invoke`, its journal is only in memory. */
  readonly isQueued: boolean;
  usage: Usage | undefined;
  stepUsage: Usage | undefined;
  earlierUsage: Usage | undefined;
  abort(reason: Error): void;
  abandon(reason: Error): void;
}

export interface JournalParts {
  readonly backend: StoreBackend;
  readonly committer: Committer;
  readonly limits: Required<Limits>;
  /** Whether journals get notes, and stay when their run completes. */
  readonly keepsTranscripts: boolean;
  /** Puts usage into the reports though no commit carries it. */
  reportUsage(subject: Subject, usage: Usage): void;
  onStepRecorded(runId: string): Promise<void>;
  newId(): string;
}

/** What goes into the same commit as an entry. */
export type Companions = Pick<Change, "artifacts" | "open" | "queue" | "state">;

/** What one run has given to `ctx.publish`, in all its attempts. */
export interface Published {
  readonly all: Publication[];
  /** For each declared output. */
  readonly counts: number[];
}

/** The stored journal is not as this attempt left it, so another attempt has written to it. */
class Overtaken extends Error {}

const UNBOUNDED = { payloadBytes: Infinity, depth: Infinity };

const idsOfTurns = ({ turns }: TranscriptEntry & { type: "history" }) =>
  turns.map(({ runId }) => runId).join();

/** A tool loop is bounded by its model's settings, and `ctx.publish` by `fanOut`. */
export const isLimited = (kind: string) => kind === "step" || kind === "call";

/** The steps that one run has recorded and the requests it has made, as one attempt reads and extends them. */
export class Journal {
  readonly steps = new Map<string, StepEntry>();
  readonly requests = new Map<string, RequestEntry>();
  /** By the id of the run, or of a called agent's run. */
  readonly published = new Map<string, Published>();
  #isLoaded: boolean;
  #loading: Promise<void> | undefined;
  #length = 0;
  /** The head as this attempt last read or wrote it. */
  #head: JournalHead | undefined;
  #resumes = false;
  #limitedSteps = 0;
  #limitedBytes = 0;
  /** Each attempt and candidate is given the history, but it is noted again only if it has changed. */
  #notedTurns: string | undefined;

  /** `previous` is the journal of the attempt before, for a run whose journal is only in memory. */
  constructor(
    private readonly parts: JournalParts,
    private readonly attempt: JournalAttempt,
    previous?: Journal,
  ) {
    for (const step of previous?.steps.values() ?? []) this.#remember(step);
    // A job that has no count of attempts comes straight from the commit that queued it.
    this.#isLoaded = !attempt.isQueued || attempt.job.attempts === undefined;
  }

  /** A promise to wait for while what earlier attempts recorded has not been read. If reading fails, the attempt ends. */
  load(): Promise<void> | undefined {
    if (this.#isLoaded) return undefined;
    this.#loading ??= this.#read().catch((error: unknown) => {
      this.attempt.abort(toError(error));
      throw error;
    });
    return this.#loading;
  }

  get isStored(): boolean {
    return this.attempt.isQueued;
  }

  /** Refuses a step before it has had any effect. `running` counts those under way. */
  checkRoom(name: string, running: number): void {
    const { limits } = this.parts;
    const problem = `Agent "${this.attempt.job.agent}" cannot start the step "${name}"`;
    if (this.#limitedSteps + running >= limits.steps)
      throw limitExceeded(`${problem}, as its run has too many steps`, "steps", limits);
    if (this.#limitedBytes >= limits.stepBytes)
      throw limitExceeded(`${problem}, as its run's steps are too large`, "stepBytes", limits);
  }

  recordStep(step: StepEntry, companions: Companions = {}): Promise<void> {
    return this.#append(step, companions);
  }

  async recordRequest(path: string, question: Question, timeoutMs?: number): Promise<RequestEntry> {
    const id = requestIdOf(this.attempt.job, this.#length, this.parts.newId());
    const askedAt = Date.now();
    const expiry = timeoutMs !== undefined && { expiresAt: askedAt + timeoutMs };
    const request: RequestEntry = { type: "request", path, id, question, askedAt, ...expiry };
    await this.#append(request, {});
    return request;
  }

  /** Nobody waits for a note: commits keep their order, and a failure ends the attempt. */
  recordNote(note: TranscriptEntry): void {
    if (this.attempt.ended || (note.type === "history" && idsOfTurns(note) === this.#notedTurns))
      return;
    this.#append({ type: "note", note }, {}).catch(() => {});
  }

  /** The writes for the commit after which the run's code will not run again. */
  closingWrites(): StateWrite[] {
    return this.isStored && !this.parts.keepsTranscripts
      ? deleteJournal(this.attempt.job, this.#length)
      : [];
  }

  async #read(): Promise<void> {
    const { backend } = this.parts;
    const { attempt } = this;
    const head = await readHead(backend, attempt.job);
    for (const entry of await readEntries(backend, attempt.job, head?.length ?? 0))
      this.#remember(entry);
    this.#head = head;
    this.#length = head?.length ?? 0;
    if ((head?.usage?.calls ?? 0) > (attempt.earlierUsage?.calls ?? 0))
      attempt.earlierUsage = head?.usage;
    this.#isLoaded = true;
  }

  #remember(entry: JournalEntry): void {
    if (entry.type === "note") {
      if (entry.note.type === "history") this.#notedTurns = idsOfTurns(entry.note);
      return;
    }
    this.#resumes ||= entry.type === "request" || (entry.kind !== "loop" && entry.kind !== "tool");
    if (entry.type === "request") {
      this.requests.set(entry.path, entry);
      return;
    }
    this.steps.set(entry.path, entry);
    if (entry.publication) this.#countPublication(entry.publication);
    if (!isLimited(entry.kind)) return;
    this.#limitedSteps++;
    this.#limitedBytes += measure([entry.value, entry.writes, entry.instructions], UNBOUNDED).bytes;
  }

  #countPublication(publication: Publication): void {
    const { runId, output, count } = publication;
    const published = this.published.get(runId) ?? { all: [], counts: [] };
    this.published.set(runId, published);
    published.all.push(publication);
    published.counts[output] = (published.counts[output] ?? 0) + count;
  }

  /** Every entry is recorded here. If that fails, the attempt ends, whatever its code catches. */
  async #append(entry: JournalEntry, companions: Companions): Promise<void> {
    const { attempt } = this;
    this.#remember(entry);
    if (!this.isStored && !companions.artifacts) return;
    const change: Change = this.isStored ? this.#changeFor(entry, companions) : companions;
    try {
      if (await this.parts.committer.commit(change)) throw new Overtaken();
      if (entry.type === "step") await this.parts.onStepRecorded(attempt.job.id);
    } catch (thrown) {
      if (change.usage) this.parts.reportUsage(attempt.subject, change.usage);
      const isLost = thrown instanceof Overtaken;
      const error = isLost
        ? new CancelledError("The run has ended, or another process has taken it over.")
        : toError(thrown);
      if (!attempt.ended) attempt[isLost ? "abandon" : "abort"](error);
      throw error;
    }
  }

  /** The commit also carries what the attempt has used since the last one, so that a crash loses no count. */
  #changeFor(entry: JournalEntry, companions: Companions): Change {
    const { attempt } = this;
    const { job, usage } = attempt;
    if (usage) attempt.stepUsage = addUsage(attempt.stepUsage, usage);
    attempt.usage = undefined;
    const index = this.#length++;
    const total = addUsage(attempt.earlierUsage, attempt.stepUsage);
    const head: JournalHead = {
      length: this.#length,
      resumes: this.#resumes,
      ...(total.calls > 0 && { usage: total }),
    };
    const advance = (current: unknown) => {
      if (((current as JournalHead | undefined)?.length ?? 0) !== index) throw new Overtaken();
      return head;
    };
    const state: StateWrite[] = [
      { ...headKey(job), apply: advance, expects: { value: this.#head } },
      { ...entryKey(job, index), apply: () => entry, expects: "any" },
      ...(companions.state ?? []),
    ];
    this.#head = head;
    return { ...companions, state, usage, during: { id: job.id, inputs: attempt.inputIds } };
  }
}

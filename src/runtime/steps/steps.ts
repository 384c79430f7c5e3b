import timers from "node:timers";
import { invalidArgument } from "../../board/check.js";
import type { FlockError } from "../../board/errors.js";
import type { Question, RecordedWrite, RequestEntry, StepEntry } from "../../store/journal.js";
import { copy } from "../../util/copy.js";
import { CurrentScope } from "./current-scope.js";
import { addEffects, toStateWrite } from "./effects.js";
import {
  type Companions,
  isLimited,
  Journal,
  type JournalAttempt,
  type JournalParts,
} from "./journal.js";
import type { StepKind, StepScope } from "./step-scope.js";
import { hasUpdate, splitUpdates } from "./step-writes.js";

// Taken now, before a test can fake it.
const { setImmediate: onNextTurn } = timers;

/** A piece of a run that is done once. */
export interface Step<Result> {
  readonly kind: StepKind;
  readonly name: string;
  /** Tells the step from others of its name by more than their order. */
  readonly digest?: string;
  work(scope: StepScope): Result | Promise<Result>;
  /** What to record of the result, in a copy that nobody else holds. With `undefined`, the step is not recorded. */
  toRecord(result: Result): StepRecord | undefined;
}

export interface StepRecord extends Pick<StepEntry, "value" | "publication"> {
  readonly companions?: Companions;
}

interface StepsAttempt extends JournalAttempt {
  readonly parkedFor: readonly RequestEntry[] | undefined;
  park(requests: readonly RequestEntry[]): void;
  onEnd(cleanup: () => void): void;
}

/** What parked code waits for. Since it never settles, no `catch` or `finally` runs. */
const forever = () => new Promise<never>(() => {});

/** Runs or replays the steps of one attempt, those of the agents it calls included, and parks it when only a person can help. */
export class Steps {
  readonly journal: Journal;
  readonly #current = new CurrentScope();
  readonly #running = new Set<StepScope>();
  /** The requests that steps wait for. */
  readonly #awaited = new Map<StepScope, RequestEntry>();
  #limitedRunning = 0;
  #willCheckParking = false;

  constructor(
    private readonly parts: JournalParts,
    private readonly attempt: StepsAttempt,
    previous?: Journal,
  ) {
    this.journal = new Journal(parts, attempt, previous);
    attempt.onEnd(() => this.#current.dispose());
  }

  /** The scope of the calling code, for the `ctx` whose scope is `root`. */
  scopeWithin(root: StepScope): StepScope {
    return this.#current.within(root);
  }

  /** Gives the step's recorded result, or else does its work and records that. */
  async run<Result>(parent: StepScope, step: Step<Result>): Promise<Result> {
    const scope = parent.startChild(step.kind, step.name, step.digest);
    this.#running.add(scope);
    try {
      const loading = step.kind === "scope" ? undefined : this.journal.load();
      if (loading) await loading;
      checkNotEnded(scope, step);
      const recorded = this.journal.steps.get(scope.path);
      const result = recorded ? (copy(recorded.value) as Result) : await this.#do(scope, step);
      if (recorded?.read) scope.attempt.recordRead([{ visibility: recorded.read }]);
      scope.finish(false);
      addEffects(parent.open.effects, recorded ?? scope.effects);
      return result;
    } catch (error) {
      if (this.attempt.parkedFor) return forever();
      scope.finish(true);
      throw error;
    } finally {
      this.#running.delete(scope);
      this.#checkParkingSoon();
    }
  }

  /** Whether the step of `scope` has asked a person before. */
  hasAsked(scope: StepScope): boolean {
    return this.journal.requests.has(scope.path);
  }

  /** Gives a person's answer to the step of `scope`. Without one it never settles, and the run is parked. */
  async ask(
    scope: StepScope,
    question: () => Question,
    { timeoutMs, onOpen }: { timeoutMs?: number; onOpen?(request: RequestEntry): void } = {},
  ): Promise<{ id: string; question: Question; answer: unknown }> {
    scope.attempt.throwIfAborted();
    const known = this.journal.requests.get(scope.path);
    if (known?.answer)
      return copy({ id: known.id, question: known.question, answer: known.answer.value });
    if (!this.journal.isStored) throw this.#refuseToWait(question());
    // A request with a timeout that the run no longer lists has timed out, and `flock.retry` asks again.
    const isOpen = known?.expiresAt === undefined || this.attempt.job.requests?.includes(known.id);
    const request =
      known && isOpen ? known : await this.journal.recordRequest(scope.path, question(), timeoutMs);
    onOpen?.(request);
    this.#awaited.set(scope, request);
    this.#checkParkingSoon();
    return forever();
  }

  async #do<Result>(scope: StepScope, step: Step<Result>): Promise<Result> {
    const limited = Number(isLimited(step.kind));
    if (limited) this.journal.checkRoom(step.name, this.#limitedRunning);
    this.#limitedRunning += limited;
    let result: Result;
    try {
      result = await this.#current.enter(scope, () => step.work(scope));
    } finally {
      this.#limitedRunning -= limited;
    }
    checkNotEnded(scope, step);
    const record = step.toRecord(result);
    if (record) await this.#record(scope, step, record);
    return result;
  }

  async #record<Result>(
    scope: StepScope,
    step: Step<Result>,
    { companions, ...record }: StepRecord,
  ): Promise<void> {
    const { effects } = scope;
    // A journal in memory can hold the function of an update as it is.
    const { recorded, committed } =
      this.journal.isStored && hasUpdate(scope)
        ? await splitUpdates(this.parts.backend, scope, !scope.isCandidate)
        : { recorded: (effects.writes?.slice() ?? []) as RecordedWrite[], committed: [] };
    checkNotEnded(scope, step);
    const entry: StepEntry = {
      type: "step",
      path: scope.path,
      kind: step.kind as StepEntry["kind"],
      agent: scope.attempt.job.agent,
      name: step.name,
      ...record,
      ...(scope.attempt.agent.schedule && { read: scope.attempt.inherited }),
      ...(recorded.length > 0 && { writes: recorded }),
      ...(effects.instructions && { instructions: [...effects.instructions] }),
    };
    await this.journal.recordStep(entry, { ...companions, state: committed.map(toStateWrite) });
    const done = new Set<unknown>(committed);
    if (done.size > 0) effects.writes = effects.writes?.filter((write) => !done.has(write));
  }

  /** Waits a turn, so that code which has just got a step's result can start its next step. */
  #checkParkingSoon(): void {
    if (this.#awaited.size === 0 || this.#willCheckParking) return;
    this.#willCheckParking = true;
    onNextTurn(() => {
      this.#willCheckParking = false;
      if (!this.attempt.ended) this.#parkIfBlocked();
    });
  }

  /** The run is blocked when each running step either waits for a person, or has a running step inside it. */
  #parkIfBlocked(): void {
    const running = [...this.#running].filter(({ attempt }) => !attempt.ended);
    const enclosing = new Set<StepScope>();
    for (const { parent } of running)
      for (let outer = parent; outer && !enclosing.has(outer); outer = outer.parent)
        enclosing.add(outer);
    if (running.some((scope) => !this.#awaited.has(scope) && !enclosing.has(scope))) return;
    const requests = running.flatMap((scope) => this.#awaited.get(scope) ?? []);
    if (requests.length > 0) this.attempt.park(requests);
  }

  /** Ends the attempt, so that a model is not told of it as if its tool had failed. */
  #refuseToWait(question: Question): FlockError {
    const need =
      question.kind === "approval"
        ? `The tool "${question.tool.name}" needs approval`
        : `Agent "${question.agent}" asks a person`;
    const error = invalidArgument(
      `${need}, and only a queued run can wait for one. Use run() or publish() in place of invoke().`,
    );
    this.attempt.abort(error);
    return error;
  }
}

function checkNotEnded({ attempt }: StepScope, { name }: { name: string }): void {
  attempt.throwIfAborted();
  if (attempt.ended)
    throw invalidArgument(`The step "${name}" has outlived its run. Is an await missing?`);
}

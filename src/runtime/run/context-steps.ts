import { checkFunction, checkName } from "../../board/check.js";
import { admit } from "../../board/parse.js";
import type { LoopSteps, StepFunction } from "../../engine/engine.js";
import { copy } from "../../util/copy.js";
import type { Job } from "../queue/job.js";
import type { Effects } from "../steps/effects.js";
import type { JournalParts } from "../steps/journal.js";
import { StepScope } from "../steps/step-scope.js";
import { type Step, Steps } from "../steps/steps.js";
import type { Attempt } from "./attempt.js";

/** In a cluster every job is made from a stored record, so there a count of attempts says nothing. */
function mayHaveRun(job: Job): boolean {
  if (!job.releaseClaim) return job.attempts !== undefined;
  return job.startedAt !== undefined || job.isSuspect === true || job.mayHaveSteps === true;
}

/** Connects a `ctx` to its run's steps. For a new run, nothing is made or read until the first step. */
export class ContextSteps {
  readonly #rootScopes = new WeakMap<Effects, StepScope>();

  constructor(private readonly parts: JournalParts) {}

  /** A called agent shares the steps of the run that called it. */
  stepsOf({ root }: Attempt): Steps {
    root.steps ??= new Steps(this.parts, root, root.previousJournal);
    return root.steps;
  }

  /**
   * Reads what earlier attempts have recorded, and gives a promise to wait for if that takes time. An
   * attempt needs them even if it takes no step: their outputs count, and its commit deletes them.
   */
  resume(attempt: Attempt): Promise<void> | undefined {
    const mayHaveSteps = attempt.isQueued ? mayHaveRun(attempt.job) : attempt.previousJournal;
    return mayHaveSteps ? this.stepsOf(attempt).journal.load() : undefined;
  }

  /** The scope that the calling code is in, for the `ctx` that has these `effects`. */
  scopeOf(attempt: Attempt, effects: Effects): StepScope {
    let root = this.#rootScopes.get(effects);
    if (!root) {
      const parent = attempt.caller?.scope;
      const candidate = effects.candidate === undefined ? "" : `/candidate#${effects.candidate}`;
      root = new StepScope(attempt, (parent?.path ?? "") + candidate, effects, parent);
      this.#rootScopes.set(effects, root);
    }
    return attempt.root.steps?.scopeWithin(root) ?? root;
  }

  run<Result>(attempt: Attempt, effects: Effects, step: Step<Result>): Promise<Result> {
    return this.stepsOf(attempt).run(this.scopeOf(attempt, effects), step);
  }

  /** `ctx.step`. Steps with another `digest` are counted apart. */
  stepFunction(attempt: Attempt, effects: Effects, digest?: string): StepFunction {
    return async (name, work) => {
      const subject = `Invalid result of step "${checkName(name, "The name of a step")}"`;
      checkFunction(work, "The second argument of step()");
      const options = { code: "invalid_output", subject, limits: this.parts.limits } as const;
      return this.run(attempt, effects, {
        kind: "step",
        name,
        digest,
        work: async () => admit(await work(), options),
        toRecord: (value) => ({ value: copy(value) }),
      });
    };
  }

  loopSteps(attempt: Attempt, effects: Effects): LoopSteps {
    const takesNotes = this.parts.keepsTranscripts && attempt.root.isQueued;
    return {
      scope: (name, work) =>
        this.run(attempt, effects, { kind: "scope", name, work, toRecord: () => undefined }),
      record: (name, work) =>
        this.run(attempt, effects, {
          kind: "loop",
          name,
          work,
          toRecord: (value) => (value === undefined ? undefined : { value: copy(value) }),
        }),
      note: takesNotes ? (note) => this.stepsOf(attempt).journal.recordNote(note) : undefined,
    };
  }
}

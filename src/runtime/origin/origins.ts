import type { AsyncResource } from "node:async_hooks";
import timers from "node:timers";
import type { AgentRegistry } from "../../agent/registry.js";
import {
  type Artifact,
  NONE,
  type OriginRef,
  type StoredArtifact,
  toArtifact,
} from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { checkLocals, LoadedOrigin, type Locals, originOf } from "../../board/origin.js";
import { checkUndamaged } from "../../board/read.js";
import type { QueuedRun } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";

// Taken now, before a test can fake it.
const { setImmediate: onNextTurn } = timers;

/**
 * Makes the locals of an origin whose caller's locals are not at hand. It may be called more than
 * once for an origin. If it throws, the attempt fails.
 */
export type MakeLocals = (origin: Artifact) => Partial<Locals> | Promise<Partial<Locals>>;

/** What this process keeps for an origin while its work is open. */
export interface OriginState {
  readonly id: string;
  callerLocals: Partial<Locals> | undefined;
  /** What the flock's `locals` function made. */
  madeLocals: Promise<Partial<Locals>> | undefined;
  /** The async context of the call, while that call is pending. */
  scope: AsyncResource | undefined;
  /** Its open runs and deliveries, its pending call, and its attempts under way. */
  users: number;
}

/** What `prepare` reads and sets. */
interface OriginAttempt {
  readonly job: QueuedRun;
  origin: OriginRef | undefined;
  locals: Partial<Locals> | undefined;
}

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly makeLocals: MakeLocals | undefined;
}

/**
 * Keeps each origin's locals and async context, and lets go of them when its work ends. An origin
 * that has neither is not tracked, so that plain `publish` costs nothing here.
 */
export class Origins {
  readonly states = new Map<string, OriginState>();
  readonly makesLocals: boolean;
  /** By the id of an open run or delivery. */
  readonly #byWork = new Map<string, OriginState>();
  #nextRead: { ids: Set<string>; found: Promise<Map<string, StoredArtifact>> } | undefined;

  constructor(private readonly parts: Parts) {
    this.makesLocals = parts.makeLocals !== undefined;
    // Work that is read back from such a store has no origin to make locals from.
    if (this.makesLocals && !parts.backend.keepsOrigins) {
      throw invalidArgument(
        "This store's backend does not keep origins, which the locals function of new Flock() needs. Leave out `locals`, or let the backend keep artifact.origin and run.originId, and set keepsOrigins.",
      );
    }
  }

  /** Refuses locals that only this process would have, though any process may run their work. */
  checkShareable(locals: Partial<Locals> | undefined): void {
    if (!locals || this.makesLocals || !this.parts.backend.cluster) return;
    throw invalidArgument(
      "On a board that processes share, another process may run this work, and it would have no locals. Tell the flock how to make them: new Flock({ locals: (origin) => … }).",
    );
  }

  /** Starts or goes on tracking an origin. Call `release` once for each call. */
  retain(id: string): OriginState {
    const state = this.states.get(id) ?? {
      id,
      callerLocals: undefined,
      madeLocals: undefined,
      scope: undefined,
      users: 0,
    };
    this.states.set(id, state);
    state.users++;
    return state;
  }

  release(state: OriginState): void {
    if (--state.users === 0) this.states.delete(state.id);
  }

  /** Like `release`, for a call that returns. Later runs of its origin get an empty async context. */
  endCall(state: OriginState): void {
    state.scope = undefined;
    this.release(state);
  }

  /** Counts the open work of the tracked origins. A run that waits for a person, or is a dead letter, does not count. */
  onCommitted({ open, queue, settle, run, from, artifacts }: Change): void {
    for (const { id, artifact } of open ?? NONE) this.#opened(id, artifact.origin);
    for (const queued of queue ?? NONE) this.#opened(queued.id, originOf(queued));
    // The answer may have been given in another process.
    if (from === "waiting" && run?.status !== "cancelled")
      this.#dropCallerLocals(artifacts?.[0]?.origin);
    for (const { id } of settle ?? NONE) this.#ended(id);
    if (run && run.status !== "queued") this.#ended(run.id);
  }

  /** A person can take days, and the caller's session may have ended. So the flock makes new locals, if it can. */
  expireLocals(origin: OriginRef | undefined): void {
    const state = this.#dropCallerLocals(origin);
    if (state) state.madeLocals = undefined;
  }

  /** Gives an attempt its origin's artifact and its locals. Returns a promise only if one of them is not at hand. */
  prepare(attempt: OriginAttempt): Promise<void> | undefined {
    const { origin } = attempt;
    if (!origin) return undefined;
    const state = this.states.size > 0 ? this.states.get(origin.id) : undefined;
    attempt.locals = state?.callerLocals;
    if (origin instanceof LoadedOrigin && (attempt.locals || !this.makesLocals)) return undefined;
    return this.#load(attempt, origin, state);
  }

  /** Lets go of everything. For a flock that has closed. */
  clear(): void {
    this.states.clear();
    this.#byWork.clear();
  }

  async #load(attempt: OriginAttempt, { id }: OriginRef, state?: OriginState): Promise<void> {
    const origin =
      attempt.origin instanceof LoadedOrigin
        ? attempt.origin
        : new LoadedOrigin(
            id,
            attempt.job.inputs.find((input) => input.id === id) ?? (await this.#read(id)),
          );
    attempt.origin = origin;
    const { makeLocals } = this.parts;
    if (attempt.locals || !makeLocals || !state || !origin.artifact) return;
    state.madeLocals ??= this.#make(makeLocals, origin.artifact);
    try {
      attempt.locals = await state.madeLocals;
    } catch (error) {
      // The next attempt asks again.
      state.madeLocals = undefined;
      throw error;
    }
  }

  async #make(makeLocals: MakeLocals, origin: StoredArtifact): Promise<Partial<Locals>> {
    checkUndamaged(origin);
    const artifact = this.parts.registry.tryRead(origin) ?? toArtifact(origin);
    return checkLocals(await makeLocals(artifact), "The result of the flock's locals function");
  }

  /** Runs that start in the same turn of the event loop share one read. */
  async #read(id: string): Promise<StoredArtifact | undefined> {
    if (!this.#nextRead) {
      const ids = new Set<string>();
      const found = new Promise<void>((resolve) => onNextTurn(resolve)).then(async () => {
        this.#nextRead = undefined;
        const artifacts = await this.parts.backend.artifacts({ ids: [...ids] });
        return new Map(artifacts.map((artifact) => [artifact.id, artifact]));
      });
      this.#nextRead = { ids, found };
    }
    this.#nextRead.ids.add(id);
    return (await this.#nextRead.found).get(id);
  }

  #dropCallerLocals(origin: OriginRef | undefined): OriginState | undefined {
    const state = origin && this.makesLocals ? this.states.get(origin.id) : undefined;
    if (state) state.callerLocals = undefined;
    return state;
  }

  #opened(workId: string, origin: OriginRef | undefined): void {
    const state = origin && this.states.get(origin.id);
    if (!state || this.#byWork.has(workId)) return;
    state.users++;
    this.#byWork.set(workId, state);
  }

  #ended(workId: string): void {
    const state = this.#byWork.get(workId);
    if (!state) return;
    this.#byWork.delete(workId);
    this.release(state);
  }
}

import type { Artifact, ArtifactOf } from "../board/artifact.js";
import type { ArtifactFilter } from "../board/filter.js";
import type { Memory } from "../board/memory.js";
import type { CallContext } from "../board/origin.js";
import type { ConversationTurn } from "../board/turn.js";
import type { FlockType, InputOf, PayloadOf } from "../board/type.js";
import type { EngineRequest, Logger, StepFunction } from "../engine/engine.js";
import type { CallableAgent } from "./shapes.js";

/** What started a run. */
export type Trigger =
  | { readonly type: "artifact" }
  | { readonly type: "batch"; readonly reason: "size" | "timeout" | "flush" }
  /** A subscription with `all`, `optional` or `only`. With `"timeout"`, more might have come. */
  | { readonly type: "gather"; readonly reason: "complete" | "timeout" }
  | {
      readonly type: "timer";
      /** Counts from 0. */
      readonly iteration: number;
      /** When it was due. */
      readonly fireTime: Date;
      readonly lastFireTime: Date | undefined;
    }
  | {
      readonly type: "invoke";
      /** The agent that called `ctx.instruct` or `ctx.call`; absent for `flock.invoke`. */
      readonly by?: string;
      /** Set under `ctx.call`. */
      readonly called?: true;
      /** Set when `flock.invoke` was given an `engine` in place of what runs the agent. */
      readonly standIn?: true;
    };

/** The part of a {@link RunContext} that does not depend on the call. A test can build one by hand. */
export interface AgentContext {
  /** The agent's name. */
  readonly agent: string;
  /** The same across retries and restarts: use it as the idempotency key of side effects. */
  readonly runId: string;
  /** Counts from 1. */
  readonly attempt: number;
  readonly correlationId: string;
  /** The inputs with their envelopes. */
  readonly inputs: readonly Artifact[];
  /** What the context provider chose; empty without one. */
  readonly context: readonly Artifact[];
  /** Aborts on a timeout, on cancellation, and when the grace period of `close()` ends. */
  readonly signal: AbortSignal;
  readonly trigger: Trigger;
  /** Goes to the flock's logger and its `log` event. */
  readonly log: Logger;
  /** `agent` is shared by this agent's runs, `workflow` by all runs of this workflow. */
  readonly memory: { readonly agent: Memory; readonly workflow: Memory };
  /** The payloads of a type that this agent may see, oldest first. */
  getArtifacts<Type extends FlockType>(
    type: Type,
    filter?: Omit<ArtifactFilter, "type">,
  ): Promise<PayloadOf<Type>[]>;
  /** Emits a `run:chunk` event. */
  stream(chunk: unknown): void;
  /** Queues another agent in this workflow, with `input` in its handler's shape, once this run commits. */
  instruct(agent: string, input: unknown): void;
}

/** The second argument of a handler. It gives no way round visibility. */
export interface RunContext extends AgentContext, CallContext {
  /** With `.conversation()`, the earlier turns that fit its limits, oldest first. Otherwise empty. */
  readonly history: readonly ConversationTurn[];
  /**
   * Calls `work` and records its result. After a retry, a crash or a pause, it gives that result without calling `work`.
   *
   * @example
   * const charge = await ctx.step("charge", () => payments.charge(order, ctx.runId));
   */
  readonly step: StepFunction;
  /** A step that runs another agent, within this run's budget and stream, and gives its output. Nothing is published. */
  call<Input, Output>(agent: CallableAgent<Input, Output>, input: NoInfer<Input>): Promise<Output>;
  call(agent: string, input: unknown): Promise<unknown>;
  /** A step that commits one of the declared outputs now. The handler then returns the rest, or nothing. */
  publish<Type extends FlockType>(type: Type, payload: InputOf<Type>): Promise<void>;
  /** Whether the run has used `publish`, so that what it returns is not its whole output. */
  readonly hasPublished: boolean;
}

/** The part of the board that one agent may see. */
export interface VisibleBoard {
  /** Like `store.query`: the oldest `limit`. */
  query<Type extends FlockType>(
    filter: ArtifactFilter<Type> & { type: unknown },
  ): Promise<ArtifactOf<Type>[]>;
  query(filter?: ArtifactFilter): Promise<Artifact[]>;
  /**
   * The newest `filter.limit` artifacts, oldest first. A payload that does not fit its type fails the
   * call, unless `listUnreadable` is set: then its artifact has `unreadable` and no payload.
   */
  latest(filter?: ArtifactFilter, options?: { listUnreadable?: boolean }): Promise<Artifact[]>;
  /** The ancestors of the run's inputs, nearest first. With `limit`, only that many of the newest, newest first. */
  lineage(options?: { depth?: number; limit?: number }): Promise<Artifact[]>;
}

/** What a provider needs if it calls a model itself. */
interface ModelAccess extends Pick<EngineRequest, "signal" | "reserve" | "trace" | "log"> {
  /** An artifact of `board` as the agent would read it. Call it before a payload leaves the process. */
  redact(artifact: Artifact): Artifact;
}

/** What a {@link ContextProvider} chooses from. */
export interface ContextRequest extends Partial<CallContext>, Partial<ModelAccess> {
  readonly agent: string;
  readonly correlationId: string;
  readonly inputs: readonly Artifact[];
  readonly board: VisibleBoard;
  /** Reading more than this many artifacts is wasted: only the newest are kept. */
  readonly limit: number;
}

/** A {@link ContextRequest} as a flock makes it, with all of its optional members. */
export type RunContextRequest = ContextRequest & CallContext & ModelAccess;

/** Chooses what a run sees beside its inputs. The flock applies visibility and the size limits to its choice. */
export interface ContextProvider<Request extends ContextRequest = ContextRequest> {
  select(request: Request): readonly Artifact[] | Promise<readonly Artifact[]>;
  /** Rewrites each payload and metadata object the agent gets: inputs, context and `getArtifacts`. */
  redact?(payload: unknown): unknown;
}

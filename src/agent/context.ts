import type { Artifact, ArtifactOf } from "../board/artifact.js";
import type { ArtifactFilter } from "../board/filter.js";
import type { Memory } from "../board/memory.js";
import type { OriginContext } from "../board/origin.js";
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
  /** The inputs with their envelopes, as a flat list in the order of the handler's input. */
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
  /**
   * Queues another agent in this workflow, with `input` in its handler's shape, once this run
   * commits.
   *
   * The input goes on the board as restricted as this run's inputs. If the other agent may not see
   * those, the input is private to that agent. This attempt fails if the input is invalid, the name
   * is unknown or the agent has `acceptInstructions(false)`.
   */
  instruct(agent: string, input: unknown): void;
}

/** The second argument of a handler. It gives no way round visibility. */
export interface RunContext extends AgentContext, OriginContext {
  /** With `.conversation()`, the earlier turns that fit its limits, oldest first. Otherwise empty. */
  readonly history: readonly ConversationTurn[];
  /**
   * Calls `work` and records its result. After a retry, a crash or a pause, it gives that result
   * without calling `work`.
   *
   * Each step is one commit, and its result may be as large as a payload. Repeats of a name are
   * counted. Names are scoped by the enclosing step, tool call, `bestOf` candidate or voter. Under
   * `flock.invoke`, steps last across retries but are not stored.
   *
   * A step that throws is not recorded, and its memory writes and instructions are dropped.
   * Otherwise they are recorded with the step, and take effect once, when the run completes.
   * `Memory.update` is the exception.
   *
   * When all open steps wait for a person, the run is parked, and work outside steps is cut off.
   * Each answer starts the handler again, with the same attempt number and a new timeout.
   *
   * @example
   * const charge = await ctx.step("charge", () => payments.charge(order, ctx.runId));
   */
  readonly step: StepFunction;
  /**
   * A step that runs another agent, within this run's budget and stream, and gives its output.
   * Nothing is published.
   *
   * The called agent runs in its caller's slot and outside its own `maxConcurrency`, so nesting
   * cannot deadlock. It shares the caller's origin, and its usage counts on the caller's run. Its
   * chunks and logs carry its own name, and it has no other run events. It still runs on the
   * artifacts that it consumes, like any other agent.
   *
   * A call is identified by its agent and its input, so calls may run side by side. It is refused
   * if the agent has `acceptInstructions(false)`, or if the caller may not see the output.
   */
  call<Input, Output>(agent: CallableAgent<Input, Output>, input: NoInfer<Input>): Promise<Output>;
  call(agent: string, input: unknown): Promise<unknown>;
  /**
   * A step that commits one of the declared outputs now. The handler then returns the rest, or
   * nothing.
   *
   * The payload passes the schema, the hooks `onPostEvaluate` and `onPostPublish` (and so
   * guardrails), and the output's `where` and `validate`. It counts towards `fanOut`, and keeps the
   * run out of `cache()`.
   *
   * Under `ctx.call`, or `flock.invoke` without `publishOutputs`, it stays off the board and comes
   * back with the output. It is refused under `bestOf`.
   */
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
export interface ContextRequest extends Partial<OriginContext>, Partial<ModelAccess> {
  readonly agent: string;
  readonly correlationId: string;
  readonly inputs: readonly Artifact[];
  readonly board: VisibleBoard;
  /** Reading more than this many artifacts is wasted: only the newest are kept. */
  readonly limit: number;
}

/** A {@link ContextRequest} as a flock makes it, with all of its optional members. */
export type RunContextRequest = ContextRequest & OriginContext & ModelAccess;

/**
 * Chooses what a run sees beside its inputs. The flock applies visibility and the size limits to
 * its choice.
 *
 * The flock keeps the newest artifacts, and skips one that does not fit in the remaining room. It
 * uses the payloads that `select` returns, so a provider may shorten them.
 */
export interface ContextProvider<Request extends ContextRequest = ContextRequest> {
  select(request: Request): readonly Artifact[] | Promise<readonly Artifact[]>;
  /** Rewrites each payload and metadata object the agent gets: inputs, context and `getArtifacts`. */
  redact?(payload: unknown): unknown;
}

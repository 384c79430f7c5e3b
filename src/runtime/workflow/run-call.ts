import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { CancelledError, show } from "../../board/errors.js";
import { readArtifact, readEntry, readPayload } from "../../board/read.js";
import { checkType, type FlockType, type PayloadOf } from "../../board/type.js";
import { setAlarm } from "../../util/alarm.js";
import { captureScope } from "../../util/async-scope.js";
import { Channel } from "../../util/channel.js";
import { defineLazy } from "../../util/lazy.js";
import { Account, type Budget } from "../budget/account.js";
import type { ClusterBudgets } from "../budget/cluster-budgets.js";
import type { Committer } from "../commit/committer.js";
import type { ClusterStreams } from "../events/cluster-streams.js";
import type {
  EventName,
  Events,
  FlockEvents,
  PartialEvent,
  StreamListener,
  Subject,
} from "../events/events.js";
import { type WaitOptions, withDeadline } from "../lifecycle/deadline.js";
import type { OriginState, Origins } from "../origin/origins.js";
import type { RunScopes } from "../origin/run-scopes.js";
import { type Envelope, PUBLISH_OPTIONS, type PublishOptions } from "../publish/envelope.js";
import type { Publisher } from "../publish/publisher.js";
import type { Job } from "../queue/job.js";
import type { Suspects } from "../queue/suspects.js";
import type { FailureLog } from "../report/failure-log.js";
import { type Report, RunsFailedError, Tally } from "../report/report.js";
import type { ActiveAttempts } from "../run/active-attempts.js";
import { CallWaits } from "./call-waits.js";
import type { Cancellations, Whereabouts } from "./cancellations.js";
import { markJoined, wasJoined } from "./joined-origins.js";
import { PendingCall } from "./pending-calls.js";
import { type RejoinParts, rejoin } from "./rejoin.js";
import { tellFailures } from "./tell-failures.js";
import type { TimedWaitParts } from "./timed-waits.js";

/** Options of `run` and `stream`. Giving up through `timeout` or `signal` cancels the work of this call. */
export interface RunOptions extends PublishOptions, WaitOptions {
  /** A cap on this call's work, beside the flock's. It ends when the call returns. */
  budget?: Budget;
  /** Default `true`: the call rejects if its work failed or was cancelled. */
  throwOnError?: boolean;
}

/** Options of `stream`. */
export interface StreamOptions extends RunOptions {
  /** Also yields `run:partial` events, with each model's answer so far. Default `false`. */
  partial?: boolean;
}

/** How the work of one call ended, with a {@link Report} of it alone. */
export interface RunResult extends Report {
  readonly correlationId: string;
  /** `"waiting"` if a gate, a join, a gather, a batch without a timeout or a person still holds some of it. */
  readonly status: "completed" | "waiting" | "failed" | "cancelled";
  /** The published artifact and all that descend from it, in order. */
  readonly artifacts: readonly Artifact[];
  /** The payloads of one type among those. */
  get<Type extends FlockType>(type: Type): PayloadOf<Type>[];
}

/** An event of one workflow, as `stream` yields it. */
export type WorkflowEvent = {
  [Name in Exclude<EventName, "idle" | `agent:${string}`>]: {
    readonly type: Name;
    readonly data: FlockEvents[Name];
  };
}[Exclude<EventName, "idle" | `agent:${string}`>];

/** An event of a `stream` with `partial`. */
export type StreamEvent =
  WorkflowEvent | { readonly type: "run:partial"; readonly data: PartialEvent };

/** How long a caller who gives up waits for the store to take the cancellation. */
const CANCELLING_MS = 1000;

/** How often a call looks again at a gather that the work of another call holds. */
const RECHECK_MS = 250;

/** Each caller who shares a batch gets all its outputs, so a longer list is copied only if it is read. */
const MOST_COPIED_AT_ONCE = 100;

const OPTIONS = [...PUBLISH_OPTIONS, "timeout", "signal", "budget", "throwOnError"];
const STREAM_OPTIONS = [...OPTIONS, "partial"];

interface Parts extends RejoinParts, TimedWaitParts {
  readonly clusterStreams: ClusterStreams | undefined;
  readonly committer: Committer;
  readonly publisher: Publisher;
  readonly origins: Origins;
  readonly activeAttempts: ActiveAttempts;
  readonly scopes: RunScopes;
  readonly clusterBudgets: ClusterBudgets | undefined;
  readonly suspects: Suspects;
  readonly cancellations: Cancellations;
  readonly events: Events;
  readonly failureLog: FailureLog;
}

/** `run()` and `stream()`: publishes a payload and waits for the work that follows from it. */
export class RunCalls {
  readonly #waits: CallWaits;

  constructor(private readonly parts: Parts) {
    this.#waits = new CallWaits(parts);
  }

  async run(
    type: FlockType,
    payload: unknown,
    options: StreamOptions,
    listener?: StreamListener,
  ): Promise<RunResult> {
    const method = listener ? "stream()" : "run()";
    const { publisher, failureLog } = this.parts;
    const envelope = publisher.envelope(type, options, method, listener ? STREAM_OPTIONS : OPTIONS);
    const { partial = false } = options;
    if (typeof partial !== "boolean")
      throw invalidArgument(`The partial of stream() must be true or false, not ${show(partial)}.`);
    const account = options.budget && new Account(`The budget of this ${method}`, options.budget);
    const call = new PendingCall(account, listener, partial);
    let result: RunResult;
    try {
      const wait = (signal?: AbortSignal) =>
        this.parts.suspects.whileWaiting(() =>
          this.#publishAndWait(call, envelope, payload, signal),
        );
      const mayGiveUp = options.timeout !== undefined || options.signal !== undefined;
      await (mayGiveUp ? waitOrGiveUp(options, method, wait) : wait());
      result = await this.#resultOf(call);
      if (!listener) failureLog.markTold(call.waiter);
    } finally {
      if (!listener) failureLog.release(call.waiter);
    }
    if (options.throwOnError === false) return result;
    if (result.status === "failed") throw new RunsFailedError(result);
    if (result.status === "cancelled")
      throw new CancelledError(`The workflow ${call.correlationId} was cancelled.`);
    return result;
  }

  /** Leaving the loop early cancels the call's work, as an aborted signal does. */
  stream(
    type: FlockType,
    payload: unknown,
    options: StreamOptions,
  ): AsyncIterableIterator<StreamEvent> {
    const left = new AbortController();
    const channel = new Channel<StreamEvent>(() => {
      left.abort();
      return ended;
    });
    const signal =
      options.signal instanceof AbortSignal
        ? AbortSignal.any([options.signal, left.signal])
        : (options.signal ?? left.signal);
    const listener: StreamListener = (name, make) =>
      channel.push({ type: name, data: make() } as StreamEvent);
    const ended: Promise<void> = this.run(type, payload, { ...options, signal }, listener).then(
      () => channel.end(),
      (error) => channel.end(error),
    );
    return tellFailures(this.parts.failureLog, listener, channel, ended);
  }

  async #publishAndWait(
    call: PendingCall,
    envelope: Envelope,
    payload: unknown,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const { publisher, calls, origins, clusterBudgets, clusterStreams, catchUp } = this.parts;
    signal?.addEventListener("abort", () => call.interrupt(signal.reason));
    const scope = captureScope();
    let own: StoredArtifact | undefined;
    let state: OriginState | undefined;
    let isRepeat = false;
    let stopWatching: (() => void) | undefined;
    try {
      const root = await publisher.publish(envelope, payload, (artifact) => {
        signal?.throwIfAborted();
        own = artifact;
        state = Object.assign(origins.retain(artifact.id), { scope });
        calls.add(call, artifact);
      });
      isRepeat = root !== own;
      // A new artifact's commit has brought its watcher with it.
      if (call.listener && clusterStreams && !isRepeat) {
        stopWatching = () => clusterStreams.unwatch(root.id);
      } else if (call.listener && clusterStreams) {
        const { written, stop } = clusterStreams.watch(root.correlationId, call.partial);
        stopWatching = stop;
        await written;
      }
      if (isRepeat) await rejoin(this.parts, call, root);
      else if (call.tally.published === 0) await catchUp();
      if (isRepeat && this.#joinsOtherProcess(call, root))
        await markJoined(this.parts.committer, root);
      if (isRepeat && own && call.account)
        await clusterBudgets?.open(
          own.id,
          call.account,
          call.parts().flatMap(({ ids }) => [...ids]),
        );
      await this.#waitUntilAtRest(call, this.#mayBeInsideRun(root));
    } finally {
      if (state) origins.endCall(state);
      if (signal?.aborted && own && !isRepeat) await this.#giveUp(call, own);
      calls.remove(call);
      stopWatching?.();
      // If the call was cut off from its work, as by close(), the work goes on and stays capped.
      if (own && call.account && (signal?.aborted || !call.error))
        await clusterBudgets?.close(own.id);
    }
  }

  /** Whether a repeated call waits for open work whose first caller, if there is one, is not in this process. */
  #joinsOtherProcess(call: PendingCall, root: StoredArtifact): boolean {
    const { backend, origins } = this.parts;
    if (!backend.cluster || (!call.work.isBusy && !call.hasDeliveries())) return false;
    return origins.states.get(root.id)?.scope === undefined;
  }

  /** Whether a run of the same workflow may be making the call. Of a run that is not marked, nobody can tell. */
  #mayBeInsideRun({ id, correlationId }: StoredArtifact): boolean {
    const { scopes, activeAttempts } = this.parts;
    if (id === correlationId || !this.parts.registry.graph.hasGathers) return false;
    const isUnmarked = (job: Job) => job.correlationId === correlationId && !scopes.isMarked(job);
    return (
      scopes.currentIn(correlationId) !== undefined || activeAttempts.select(isUnmarked).length > 0
    );
  }

  /** Resolves when none of the call's work is queued, or waits for something that will end by itself. */
  async #waitUntilAtRest(call: PendingCall, mayBeInsideRun: boolean): Promise<void> {
    for (;;) {
      if (call.error) throw call.error;
      const { work } = call;
      const { version } = work;
      let cancelRecheck: (() => void) | undefined;
      if (!work.isBusy) {
        const hasDeliveries = call.hasDeliveries();
        // An open delivery may be a moment away from completing a gate.
        // On a shared board, `waitForMatching` costs queries that this process's own commit may spare.
        if (hasDeliveries) await this.parts.committer.drained();
        if (hasDeliveries && version === work.version) await this.parts.waitForMatching();
        if (version !== work.version) continue;
        const isTimed = hasDeliveries && (await this.#waits.isTimed(call));
        // A call made inside a run must not wait for a gather, which that very run may hold.
        const isHeld =
          !isTimed && !mayBeInsideRun && hasDeliveries && (await this.#waits.isHeld(call));
        if (version !== work.version || call.error) continue;
        if (!isTimed && !isHeld) return;
        // If another call's run fails or waits for a person, this call hears nothing of it.
        if (isHeld) cancelRecheck = setAlarm(Date.now() + RECHECK_MS, () => call.markChanged());
      }
      await call.nextRest();
      cancelRecheck?.();
    }
  }

  /** Cancels the call's work, but not the part that another caller still waits for. */
  async #giveUp(call: PendingCall, root: StoredArtifact): Promise<unknown> {
    const { backend, cancellations, calls, events, failureLog } = this.parts;
    call.hasGivenUp = true;
    for (const { queued } of call.parts())
      for (const runId of queued) failureLog.retries.logGivenUp(runId);
    if (backend.cluster && root.extras?.idempotencyKey && (await wasJoined(backend, root))) return;
    // On a shared board the store can be ahead of what the call has heard, so the origin counts too.
    const owns = ({ id, origin }: StoredArtifact) => call.owns(id) || origin?.id === call.rootId;
    const isOwn = (subject: Subject, inputs: readonly StoredArtifact[]) =>
      inputs.some(owns) || subject.some((id) => call.owns(id));
    // The calls of other processes are not known here, so any work of another origin may be awaited.
    const mayBeAwaitedElsewhere = (inputs: readonly StoredArtifact[]) =>
      backend.cluster !== undefined && inputs.some(({ origin }) => origin?.id !== root.origin?.id);
    return cancellations
      .cancelPart(
        call.correlationId,
        owns,
        (subject, inputs) =>
          isOwn(subject, inputs) && !calls.isAwaited(subject) && !mayBeAwaitedElsewhere(inputs),
        // A workflow that the call has joined may hold the work of many others.
        backend.cluster || root.id === root.correlationId ? undefined : () => whereaboutsOf(call),
      )
      .catch((error) => events.logError("Cancelling a workflow failed", error));
  }

  async #resultOf(call: PendingCall): Promise<RunResult> {
    const { backend, registry } = this.parts;
    const parts = call.parts();
    const tally = parts.length === 1 ? call.tally : Tally.sum(parts.map((part) => part.tally));
    const isWaiting = parts.some((part) => part.isWaiting);
    const status = statusOf(
      tally,
      parts.some(({ cancelled }) => cancelled),
      isWaiting,
    );
    const lists = parts.map((part) => part.listDescendants());
    const waiting = isWaiting ? await this.#waits.list(call) : { list: [], total: 0 };
    const artifacts = () =>
      lists.length === 1
        ? (lists[0] as readonly StoredArtifact[])
        : lists.flat().sort((a, b) => a.seq - b.seq);
    const read = () =>
      artifacts().map((artifact) =>
        readEntry(artifact, () => readArtifact(artifact, registry.types.get(artifact.type))),
      );
    const isLazy = lists.reduce((sum, { length }) => sum + length, 0) > MOST_COPIED_AT_ONCE;
    const result: RunResult = {
      ...(await tally.report(backend, waiting)),
      correlationId: call.correlationId,
      status,
      artifacts: isLazy ? [] : read(),
      get<Type extends FlockType>(type: Type) {
        const { name } = checkType(type, "get()");
        return artifacts()
          .filter((artifact) => artifact.type === name)
          .map((artifact) => readPayload(artifact, type) as PayloadOf<Type>);
      },
    };
    return isLazy ? defineLazy(result, "artifacts", read) : result;
  }
}

async function waitOrGiveUp(
  options: WaitOptions,
  method: string,
  wait: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  let waiting: Promise<void> | undefined;
  await withDeadline(options, `The workflow of ${method}`, (signal) => {
    waiting = wait(signal);
    return waiting;
  }).catch(async (error: unknown) => {
    // Wait for the cancellation, so that the caller finds the board as it will stay.
    await withDeadline({ timeout: CANCELLING_MS }, "", async () => waiting).catch(() => {});
    throw error;
  });
}

/** `undefined` if the call shares work with others, since each of them would look up all of that. */
function whereaboutsOf({ work }: PendingCall): Whereabouts | undefined {
  if (work.shared.size > 0) return undefined;
  return {
    runIds: [...work.queued, ...work.parked.keys()],
    artifactIds: Array.from(work.deliveries.values(), ({ artifact }) => artifact.id),
  };
}

function statusOf(tally: Tally, cancelled: boolean, isWaiting: boolean): RunResult["status"] {
  if (tally.failureCount > 0) return "failed";
  if (cancelled) return "cancelled";
  return isWaiting ? "waiting" : "completed";
}

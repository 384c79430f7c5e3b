import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { CancelledError } from "../../board/errors.js";
import { readPayload } from "../../board/read.js";
import { checkType, type FlockType, type PayloadOf } from "../../board/type.js";
import { Channel } from "../../util/channel.js";
import { type WaitOptions, withDeadline } from "../deadline.js";
import { waitingFor, waitsHolding } from "../intake/waiting.js";
import type { EventName, FlockEvents, Tap } from "../observe/events.js";
import { type Report, RunsFailedError } from "../observe/report.js";
import { Account, type Budget } from "../run/budget.js";
import { envelopesOf } from "../run/input.js";
import type { Runtime } from "../runtime.js";
import {
  PUBLISH_OPTIONS,
  type PublishOptions,
  parseFor,
  publishParsed,
  toEnvelope,
} from "./publish.js";
import { rejoin } from "./rejoin.js";
import { Watch } from "./watch.js";

/** Options of `run` and `stream`. Giving up through `timeout` or `signal` cancels the workflow. */
export interface RunOptions extends PublishOptions, WaitOptions {
  /** A cap on this workflow's work, beside the flock's. */
  budget?: Budget;
  /** Default `true`: a failed or cancelled workflow rejects. */
  throwOnError?: boolean;
}

/** How one workflow ended, with a {@link Report} of it alone. */
export interface RunResult extends Report {
  readonly correlationId: string;
  /** `"waiting"` if a gate, a join, a batch without a timeout or a person still holds some of it. */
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

/** How long a caller who gives up waits for the store to take the cancellation. */
const CANCELLING_MS = 1000;

const OPTIONS = [...PUBLISH_OPTIONS, "timeout", "signal", "budget", "throwOnError"];

export async function runWorkflow(
  runtime: Runtime,
  type: FlockType,
  payload: unknown,
  options: RunOptions,
  tap?: Tap,
): Promise<RunResult> {
  const method = tap ? "stream()" : "run()";
  const envelope = toEnvelope(runtime, type, options, method, OPTIONS);
  const watch = new Watch(
    options.budget && new Account(`The budget of this ${method}`, options.budget),
    tap,
  );
  let following: Promise<void> | undefined;
  const follow = async (signal: AbortSignal) => {
    signal.addEventListener("abort", () => watch.interrupt(signal.reason));
    let fresh: StoredArtifact | undefined;
    let repeated = false;
    try {
      const root = await publishParsed(
        runtime,
        envelope,
        parseFor(runtime, type, payload),
        (artifact) => {
          signal.throwIfAborted();
          fresh = artifact;
          runtime.watches.add(watch, artifact);
        },
      );
      repeated = root !== fresh;
      if (repeated) await rejoin(runtime, watch, root);
      else await runtime.coordination.observed();
      await watch.finished(runtime);
    } finally {
      runtime.watches.remove(watch);
      if (signal.aborted && fresh && !repeated) await giveUp(runtime, fresh.correlationId);
    }
  };
  await withDeadline(options, `The workflow of ${method}`, (signal) => {
    following = follow(signal);
    return following;
  }).catch(async (error: unknown) => {
    // What the caller publishes next, in the same workflow, must not be caught by the cancellation.
    await withDeadline({ timeout: CANCELLING_MS }, "", async () => following).catch(() => {});
    throw error;
  });

  const result = await resultOf(runtime, watch);
  if (options.throwOnError === false) return result;
  if (result.status === "failed") throw new RunsFailedError(result);
  if (result.status === "cancelled")
    throw new CancelledError(`The workflow ${watch.correlationId} was cancelled.`);
  return result;
}

/** Leaving the loop early cancels the workflow, as an aborted signal does. */
export function streamWorkflow(
  runtime: Runtime,
  type: FlockType,
  payload: unknown,
  options: RunOptions,
): AsyncIterableIterator<WorkflowEvent> {
  const left = new AbortController();
  const channel = new Channel<WorkflowEvent>(() => {
    left.abort();
    return ended;
  });
  const signal =
    options.signal instanceof AbortSignal
      ? AbortSignal.any([options.signal, left.signal])
      : (options.signal ?? left.signal);
  const tap: Tap = (name, make) => channel.push({ type: name, data: make() } as WorkflowEvent);
  const ended: Promise<void> = runWorkflow(
    runtime,
    type,
    payload,
    { ...options, signal },
    tap,
  ).then(
    () => channel.end(),
    (error) => channel.end(error),
  );
  return channel;
}

/** Cancels a workflow that its caller has left, but not the work that other callers still wait for. */
function giveUp(
  { cancellations, watches, events }: Runtime,
  correlationId: string,
): Promise<unknown> {
  return cancellations
    .cancel(correlationId, (subject) => watches.covering(subject).length > 0)
    .catch((error) => events.logError("Cancelling a workflow failed", error));
}

async function resultOf(runtime: Runtime, watch: Watch): Promise<RunResult> {
  const { correlationId, parked, deliveries, tally } = watch;
  const list =
    parked.size > 0
      ? await waitingFor(runtime, { correlationId })
      : await waitsHolding(runtime, [...deliveries.values()]);
  const family = [...watch.family.values()];
  return {
    ...(await tally.report(runtime.backend, { list, total: list.length })),
    correlationId,
    status:
      tally.failureCount > 0
        ? "failed"
        : watch.cancelled
          ? "cancelled"
          : parked.size + deliveries.size > 0
            ? "waiting"
            : "completed",
    artifacts: envelopesOf(runtime, family),
    get<Type extends FlockType>(type: Type) {
      const { name } = checkType(type, "get()");
      return family
        .filter((artifact) => artifact.type === name)
        .map((artifact) => readPayload(artifact, type) as PayloadOf<Type>);
    },
  };
}

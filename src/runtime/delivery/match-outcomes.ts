import type { AgentRegistry } from "../../agent/registry.js";
import { lastArrived, type StoredArtifact } from "../../board/artifact.js";
import { FlockError, toError } from "../../board/errors.js";
import type { Delivery, DropReason, QueuedRun, StoredTrigger } from "../../board/work.js";
import type { Outcomes } from "../../match/matcher.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change, Refusal } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";
import { type FailureParts, failureChange } from "../commit/failure.js";
import { dropOf } from "../commit/records.js";
import type { Activity } from "../lifecycle/activity.js";
import { passedOverAnchor } from "./anchor-fate.js";
import type { FlockHooks } from "./flock-hooks.js";

interface Parts extends FailureParts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly committer: Committer;
  readonly activity: Activity;
  readonly flockHooks: FlockHooks;
  /** Takes up a delivery that has left its matcher but is still open. */
  redeliver(delivery: Delivery): void;
  onCommitFailed(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void;
}

const artifactOf = (delivery: Delivery) => delivery.artifact;

/** Commits what matchers decide: a queued run, a drop or a failure. */
export class MatchOutcomes implements Outcomes {
  constructor(private readonly parts: Parts) {}

  fire(deliveries: Delivery[], trigger: StoredTrigger): void {
    const run = this.#runOf(deliveries, trigger);
    if (this.parts.flockHooks.hasSchedulingHooks) this.#askHooksAndQueue(deliveries, run);
    else this.commit({ settle: deliveries, queue: [run] });
  }

  drop(deliveries: Delivery[], reason: DropReason): void {
    this.commit({
      settle: deliveries,
      drops: deliveries.map((delivery) => dropOf(delivery, reason)),
    });
  }

  pass(deliveries: Delivery[]): void {
    this.commit({ settle: deliveries });
  }

  endWithoutAnchor(deliveries: Delivery[], anchorId: string): void {
    this.parts.flockHooks.enqueue(async () => {
      // If the store or a filter throws, the drop at least leaves a record.
      const isFiltered = await passedOverAnchor(
        this.parts,
        deliveries[0] as Delivery,
        anchorId,
      ).catch(() => false);
      if (isFiltered) this.pass(deliveries);
      else this.drop(deliveries, "late");
    });
  }

  fail(deliveries: Delivery[], thrown: unknown): void {
    const run = this.#runOf(deliveries, { type: "match" });
    const cause = toError(thrown);
    const keepsItsCode =
      cause instanceof FlockError &&
      (cause.code === "limit_exceeded" || cause.code === "stale_payload");
    const error = keepsItsCode
      ? cause
      : new FlockError(
          "match_failed",
          `Agent "${run.agent}" could not match a ${run.inputs[0]?.type}: ${cause.message}`,
          { cause },
        );
    this.commit({
      ...failureChange(this.parts, run, error, { attempts: 0, endedAt: Date.now() }),
      settle: deliveries,
    });
  }

  /** Commits without a caller to wait for the result, so it handles refusals and errors itself. */
  commit(change: Change & { settle: Delivery[] }): void {
    try {
      const result = this.parts.committer.commit(change);
      if (result) void this.#awaitCommit(change.settle, result);
    } catch (thrown) {
      this.#onCommitFailed(change.settle, thrown);
    }
  }

  #askHooksAndQueue(deliveries: Delivery[], run: QueuedRun): void {
    const { flockHooks } = this.parts;
    flockHooks.enqueue(async () => {
      try {
        if ((await flockHooks.beforeAgentSchedule(run)) === "skip")
          return this.drop(deliveries, "skipped");
      } catch (thrown) {
        return this.fail(deliveries, thrown);
      }
      this.commit({ settle: deliveries, queue: [run] });
      await flockHooks.agentScheduled(run);
    });
  }

  async #awaitCommit(
    deliveries: Delivery[],
    result: Refusal | Promise<Refusal | undefined>,
  ): Promise<void> {
    const { activity } = this.parts;
    activity.begin();
    try {
      if (await result) await this.#redeliverOpen(deliveries);
    } catch (thrown) {
      this.#onCommitFailed(deliveries, thrown);
    }
    activity.end();
  }

  #onCommitFailed(deliveries: Delivery[], thrown: unknown): void {
    const { agent } = deliveries[0] as Delivery;
    this.parts.onCommitFailed(agent, thrown, deliveries.map(artifactOf));
  }

  /** A refusal means that one delivery was settled elsewhere, by a cancellation say. The others need matching again. */
  async #redeliverOpen(deliveries: Delivery[]): Promise<void> {
    for (const delivery of deliveries) {
      const open = await this.parts.backend.deliveries({
        agent: delivery.agent,
        artifactId: delivery.artifact.id,
      });
      if (open.some(({ id }) => id === delivery.id)) this.parts.redeliver(delivery);
    }
  }

  #runOf(deliveries: Delivery[], trigger: StoredTrigger): QueuedRun {
    const { agent, subscription } = deliveries[0] as Delivery;
    const inputs = deliveries.map(artifactOf);
    // A gather carries on its anchor's workflow, wherever the other inputs came from.
    const { correlationId } = (
      trigger.type === "gather" ? inputs[0] : lastArrived(inputs)
    ) as StoredArtifact;
    return { id: this.parts.newId(), agent, subscription, correlationId, inputs, trigger };
  }
}

import { lastArrived, type StoredArtifact } from "../../board/artifact.js";
import { FlockError, toError } from "../../board/errors.js";
import type { Delivery, Drop, DropReason, QueuedRun, StoredTrigger } from "../../board/work.js";
import type { Outcomes } from "../../match/matcher.js";
import type { Change, Refusal } from "../../store/change.js";
import { failure } from "../run/records.js";
import type { Runtime } from "../runtime.js";

export function dropOf(
  { agent, artifact }: Pick<Delivery, "agent" | "artifact">,
  reason: DropReason,
): Drop {
  return { agent, artifactId: artifact.id, correlationId: artifact.correlationId, reason };
}

const artifactOf = (delivery: Delivery) => delivery.artifact;

/** Commits the ends of deliveries. */
export class Settler implements Outcomes {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  fire(deliveries: Delivery[], trigger: StoredTrigger): void {
    const run = this.#runOf(deliveries, trigger);
    if (this.#runtime.components.watchScheduling) this.#askAndQueue(deliveries, run);
    else this.commit({ settle: deliveries, queue: [run] });
  }

  drop(deliveries: Delivery[], reason: DropReason): void {
    this.commit({
      settle: deliveries,
      drops: deliveries.map((delivery) => dropOf(delivery, reason)),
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
      ...failure(this.#runtime, run, error, { attempts: 0, endedAt: Date.now() }),
      settle: deliveries,
    });
  }

  /** A commit that nobody waits for. */
  commit(change: Change & { settle: Delivery[] }): void {
    try {
      const result = this.#runtime.ledger.commit(change);
      if (result) void this.#followUp(change.settle, result);
    } catch (thrown) {
      this.#lost(change.settle, thrown);
    }
  }

  #askAndQueue(deliveries: Delivery[], run: QueuedRun): void {
    const { components } = this.#runtime;
    components.inTurn(async () => {
      try {
        if ((await components.beforeAgentSchedule(run)) === "skip")
          return this.drop(deliveries, "skipped");
      } catch (thrown) {
        return this.fail(deliveries, thrown);
      }
      this.commit({ settle: deliveries, queue: [run] });
      await components.agentScheduled(run);
    });
  }

  async #followUp(
    deliveries: Delivery[],
    result: Refusal | Promise<Refusal | undefined>,
  ): Promise<void> {
    const { activity } = this.#runtime;
    activity.begin();
    try {
      if (await result) await this.#takeBack(deliveries);
    } catch (thrown) {
      this.#lost(deliveries, thrown);
    }
    activity.end();
  }

  #lost(deliveries: Delivery[], thrown: unknown): void {
    this.#runtime.coordination.lost(
      (deliveries[0] as Delivery).agent,
      thrown,
      deliveries.map(artifactOf),
    );
  }

  /** One of these was settled elsewhere, by a cancellation say. The others are still open, and need matching again. */
  async #takeBack(deliveries: Delivery[]): Promise<void> {
    for (const delivery of deliveries) {
      const open = await this.#runtime.backend.deliveries({
        agent: delivery.agent,
        artifactId: delivery.artifact.id,
      });
      if (!open.some(({ id }) => id === delivery.id)) continue;
      this.#runtime.intake.accept(delivery);
      this.#runtime.watches.moved(delivery);
    }
  }

  #runOf(deliveries: Delivery[], trigger: StoredTrigger): QueuedRun {
    const { agent, subscription } = deliveries[0] as Delivery;
    const inputs = deliveries.map(artifactOf);
    const { correlationId } = lastArrived(inputs) as StoredArtifact;
    return { id: this.#runtime.newId(), agent, subscription, correlationId, inputs, trigger };
  }
}

import { type AgentDefinition, isDirect, type Subscription } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { ArtifactExtras, Fork, StoredArtifact } from "../../board/artifact.js";
import { toError } from "../../board/errors.js";
import { hiddenFor } from "../../board/visibility.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import { acceptedBy } from "../../match/accept.js";
import { forksAfter } from "../../match/fan-out-order.js";
import { BY_ARTIFACT } from "../../match/matcher.js";
import { UNFILTERED } from "../../store/cluster.js";

/** The work that new artifacts start. It goes into the same commit as they do. */
export interface Routes {
  open: Delivery[] | undefined;
  queue: QueuedRun[] | undefined;
}

interface Parts {
  readonly registry: AgentRegistry;
  /** With scheduling hooks, every artifact becomes a delivery, so that the hooks can be asked. */
  readonly flockHooks: { readonly hasSchedulingHooks: boolean };
  /** Whether other processes, whose agents are not known here, share the board. The store then leaves out forks that none of them needs. */
  readonly isShared: boolean;
  newId(): string;
}

/** Decides, before an artifact is committed, which agents get it. */
export class Router {
  /** By the inputs of a batch, which may publish once for each of them. */
  readonly #forks = new WeakMap<readonly StoredArtifact[], readonly Fork[]>();
  readonly #errors = new WeakMap<Delivery, Error>();

  constructor(private readonly parts: Parts) {}

  route(artifacts: readonly StoredArtifact[]): Routes {
    const routes: Routes = { open: undefined, queue: undefined };
    const { graph } = this.parts.registry;
    for (let index = 0; index < artifacts.length; index++) {
      const artifact = artifacts[index] as StoredArtifact;
      const agents = graph.consumersOf(artifact.type);
      for (let at = 0; at < agents.length; at++)
        this.routeTo(agents[at] as AgentDefinition, artifact, artifact.createdAt, routes);
    }
    return routes;
  }

  /** Gives new artifacts their place in the fan-outs above them, if some gather may need it. Call before the commit. */
  recordForks(
    artifacts: readonly { extras: ArtifactExtras | undefined }[],
    { inputs, trigger }: Pick<QueuedRun, "inputs"> & Partial<QueuedRun>,
  ): void {
    const { graph } = this.parts.registry;
    if (!graph.hasGathers && !this.parts.isShared) return;
    // A gather closes the fan-outs below its anchor.
    const parents = trigger?.type === "gather" ? inputs.slice(0, 1) : inputs;
    const forks = this.#forks.get(parents) ?? forksAfter(parents, graph);
    if (trigger?.type === "batch") this.#forks.set(parents, forks);
    if (forks.length === 0) return;
    const shared = { forks };
    for (const each of artifacts) each.extras = each.extras ? { ...each.extras, forks } : shared;
  }

  /** Adds to `routes` the runs and deliveries that one artifact makes for one agent at time `now`, or for `only` one of its subscriptions. */
  routeTo(
    agent: AgentDefinition,
    artifact: StoredArtifact,
    now: number,
    routes: Routes,
    only?: Subscription,
  ): void {
    const hidden = hiddenFor(artifact.visibility, agent);
    if (hidden === Infinity) return;
    const visibleAt = artifact.createdAt + hidden;
    // Under embargo not even a predicate may see the artifact.
    if (hidden > 0 && visibleAt > now) {
      this.#addDelivery(routes, artifact, agent, only ? UNFILTERED + only.key : null, visibleAt);
      return;
    }
    try {
      const accepted = acceptedBy(agent, artifact);
      for (let index = 0; index < accepted.length; index++) {
        const subscription = accepted[index] as Subscription;
        if (only && only !== subscription) continue;
        if (isDirect(subscription) && !this.parts.flockHooks.hasSchedulingHooks) {
          const run = {
            id: this.parts.newId(),
            agent: agent.name,
            subscription: subscription.key,
            correlationId: artifact.correlationId,
            inputs: [artifact],
            trigger: BY_ARTIFACT,
          };
          if (routes.queue) routes.queue.push(run);
          else routes.queue = [run];
        } else {
          this.#addDelivery(routes, artifact, agent, subscription.key, now);
        }
      }
    } catch (thrown) {
      this.#errors.set(this.#addDelivery(routes, artifact, agent, null, now), toError(thrown));
    }
  }

  /** What a predicate threw for this delivery. The delivery is committed first, and then failed with it. */
  errorOf(delivery: Delivery): Error | undefined {
    return this.#errors.get(delivery);
  }

  #addDelivery(
    routes: Routes,
    artifact: StoredArtifact,
    agent: AgentDefinition,
    subscription: string | null,
    at: number,
  ): Delivery {
    const delivery = { id: this.parts.newId(), artifact, agent: agent.name, subscription, at };
    if (routes.open) routes.open.push(delivery);
    else routes.open = [delivery];
    return delivery;
  }
}

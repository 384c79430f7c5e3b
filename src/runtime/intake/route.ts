import { type AgentDefinition, isDirect, type Subscription } from "../../agent/definition.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { toError } from "../../board/errors.js";
import { hiddenFor } from "../../board/visibility.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import { acceptedBy } from "../../match/accept.js";
import { BY_ARTIFACT } from "../../match/matcher.js";
import type { Runtime } from "../runtime.js";

/** The work that new artifacts open. It goes into the same commit as they do. */
export interface Routes {
  open: Delivery[] | undefined;
  queue: QueuedRun[] | undefined;
}

/** What a predicate threw, kept until its delivery is committed and can be failed. */
export const routingErrors = new WeakMap<Delivery, Error>();

export function route(runtime: Runtime, artifacts: readonly StoredArtifact[]): Routes {
  const routes: Routes = { open: undefined, queue: undefined };
  const { graph } = runtime.roster;
  for (let index = 0; index < artifacts.length; index++) {
    const artifact = artifacts[index] as StoredArtifact;
    const agents = graph.consumersOf(artifact.type);
    for (let at = 0; at < agents.length; at++)
      routeTo(runtime, agents[at] as AgentDefinition, artifact, artifact.createdAt, routes);
  }
  return routes;
}

/** Adds to `routes` what one agent makes of one artifact at time `now`. */
export function routeTo(
  runtime: Runtime,
  agent: AgentDefinition,
  artifact: StoredArtifact,
  now: number,
  routes: Routes,
): void {
  const hidden = hiddenFor(artifact.visibility, agent);
  if (hidden === Infinity) return;
  const visibleAt = artifact.createdAt + hidden;
  // Under embargo not even a predicate gets to look.
  if (hidden > 0 && visibleAt > now) {
    open(runtime, routes, artifact, agent, null, visibleAt);
    return;
  }
  try {
    const accepted = acceptedBy(agent, artifact);
    for (let index = 0; index < accepted.length; index++) {
      const subscription = accepted[index] as Subscription;
      if (isDirect(subscription) && !runtime.components.watchScheduling) {
        const run = {
          id: runtime.newId(),
          agent: agent.name,
          subscription: subscription.key,
          correlationId: artifact.correlationId,
          inputs: [artifact],
          trigger: BY_ARTIFACT,
        };
        if (routes.queue) routes.queue.push(run);
        else routes.queue = [run];
      } else {
        open(runtime, routes, artifact, agent, subscription.key, now);
      }
    }
  } catch (thrown) {
    routingErrors.set(open(runtime, routes, artifact, agent, null, now), toError(thrown));
  }
}

function open(
  runtime: Runtime,
  routes: Routes,
  artifact: StoredArtifact,
  agent: AgentDefinition,
  subscription: string | null,
  at: number,
): Delivery {
  const delivery = { id: runtime.newId(), artifact, agent: agent.name, subscription, at };
  if (routes.open) routes.open.push(delivery);
  else routes.open = [delivery];
  return delivery;
}

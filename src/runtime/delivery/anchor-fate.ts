import type { AgentRegistry } from "../../agent/registry.js";
import { hiddenFor } from "../../board/visibility.js";
import type { Delivery } from "../../board/work.js";
import { acceptedBy } from "../../match/accept.js";
import type { StoreBackend } from "../../store/backend.js";

/**
 * Whether the gather that `delivery` waits at passed over its anchor. That leaves no record, so the
 * filters are asked again. An anchor that has been pruned cannot be asked about, and counts as taken.
 */
export async function passedOverAnchor(
  { backend, registry }: { readonly backend: StoreBackend; readonly registry: AgentRegistry },
  delivery: Delivery,
  anchorId: string,
): Promise<boolean> {
  const [anchor] = await backend.artifacts({ ids: [anchorId] });
  const agent = registry.agents.get(delivery.agent);
  const subscription = registry.subscription(delivery.agent, delivery.subscription);
  if (!anchor || !agent || !subscription) return false;
  if (hiddenFor(anchor.visibility, agent) === Infinity) return true;
  if (!acceptedBy(agent, anchor).includes(subscription)) return true;
  if (!subscription.gather?.wrappers.includes("only")) return false;

  // A group that `only` did not let go has left a run or a drop.
  const query = { agent: agent.name, artifactId: anchorId };
  const correlationId = subscription.batch ? undefined : anchor.correlationId;
  const runs = await backend.runs({ ...query, correlationId });
  if (runs.some((run) => run.subscription === subscription.key)) return false;
  return (await backend.drops(query)).length === 0;
}

import { type AgentDefinition, isDirect, type Subscription } from "../agent/definition.js";
import { NONE, type StoredArtifact } from "../board/artifact.js";
import { syncResult } from "../board/check.js";
import { readArtifact } from "../board/read.js";

/** The rule by which an agent passes over an artifact it may see. */
export type FilterRule = "self-trigger" | "from" | "tags" | "where";

/** The subscriptions of `agent` that take an artifact it may see. Throws what a predicate throws. */
export function acceptedBy(
  agent: AgentDefinition,
  artifact: StoredArtifact,
): readonly Subscription[] {
  const { subscriptions } = agent;
  if (isOwn(agent, artifact)) return NONE;
  if (subscriptions.length === 1)
    return ruleAgainst(subscriptions[0] as Subscription, artifact) ? NONE : subscriptions;
  const accepted: Subscription[] = [];
  for (const subscription of subscriptions) {
    // An artifact that several single-type subscriptions accept runs the agent once.
    if (isDirect(subscription) && accepted.some(isDirect)) continue;
    if (ruleAgainst(subscription, artifact) === undefined) accepted.push(subscription);
  }
  return accepted;
}

export function isOwn(agent: AgentDefinition, artifact: StoredArtifact): boolean {
  return agent.preventSelfTrigger && artifact.producedBy === agent.name;
}

/** The first of a subscription's filters that an artifact fails, if any. */
export function ruleAgainst(
  subscription: Subscription,
  artifact: StoredArtifact,
): FilterRule | "type" | undefined {
  const type = subscription.typeByName.get(artifact.type);
  if (!type) return "type";
  if (subscription.from?.includes(artifact.producedBy) === false) return "from";
  if (subscription.tags?.(artifact.tags) === false) return "tags";
  const where = subscription.where?.get(artifact.type);
  if (!where) return undefined;
  const own = readArtifact(artifact, type);
  return syncResult(where(own.payload, own), "where") ? undefined : "where";
}

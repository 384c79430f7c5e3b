import { type AgentDefinition, isDirect, type Subscription } from "../agent/definition.js";
import type { StoredArtifact } from "../board/artifact.js";
import { syncResult } from "../board/call.js";
import { readArtifact } from "../board/read.js";

/** The rule by which an agent passes over an artifact it may see. */
export type FilterRule = "self-trigger" | "from" | "tags" | "where";

/** The subscriptions of `agent` that take an artifact it may see. Throws what a predicate throws. */
export function acceptedBy(agent: AgentDefinition, artifact: StoredArtifact): Subscription[] {
  const accepted: Subscription[] = [];
  if (isOwn(agent, artifact)) return accepted;
  for (const subscription of agent.subscriptions) {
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
  const type = subscription.types.find(({ name }) => name === artifact.type);
  if (!type) return "type";
  if (subscription.from?.includes(artifact.producedBy) === false) return "from";
  if (subscription.tags?.(artifact.tags) === false) return "tags";
  const where = subscription.where?.get(artifact.type);
  if (!where) return undefined;
  const own = readArtifact(artifact, type);
  return syncResult(where(own.payload, own), "where") ? undefined : "where";
}

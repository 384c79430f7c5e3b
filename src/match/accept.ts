import {
  type AgentDefinition,
  isDirect,
  type Subscription,
  takesType,
  whereFor,
} from "../agent/definition.js";
import { type Artifact, NONE, type StoredArtifact } from "../board/artifact.js";
import { syncResult } from "../board/check.js";
import { readArtifact } from "../board/read.js";
import { hasAncestor } from "../board/trail.js";
import { inputFrom } from "./items.js";

/** The rule by which an agent passes over an artifact it may see. */
export type FilterRule = "self-trigger" | "from" | "tags" | "where" | "anchor" | "only";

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
  if (!takesType(subscription, artifact.type)) return "type";
  if (subscription.from?.includes(artifact.producedBy) === false) return "from";
  if (subscription.tags?.(artifact.tags) === false) return "tags";
  const where = whereFor(subscription, artifact.type);
  const { gather } = subscription;
  if (!where && !gather) return undefined;
  if (gather && gather.anchor !== artifact.type && !hasAncestor(artifact, gather.anchor))
    return "anchor";
  if (where && !passes(where, artifact, subscription, "where")) return "where";
  const test = gather?.tests.get(artifact.type);
  return test && !passes(test, artifact, subscription, "The predicate of only()")
    ? "only"
    : undefined;
}

function passes(
  predicate: (payload: unknown, artifact: Artifact) => unknown,
  artifact: StoredArtifact,
  subscription: Subscription,
  subject: string,
): boolean {
  const own = readArtifact(artifact, subscription.typeByName.get(artifact.type));
  return Boolean(syncResult(predicate(inputFrom(subscription, own), own), subject));
}

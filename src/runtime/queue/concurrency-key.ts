import { type AgentDefinition, subscriptionOf } from "../../agent/definition.js";
import { readArtifact } from "../../board/read.js";
import type { QueuedRun } from "../../board/work.js";
import { readInput, toItems } from "../../match/items.js";
import { toKey } from "../../match/keys.js";

/** The key by which `maxConcurrency` limits a run, or `""` if it has none. Throws what the agent's `by` throws. */
export function concurrencyKeyOf(agent: AgentDefinition, run: QueuedRun): string {
  const subscription = subscriptionOf(agent, run.subscription);
  const [first] = run.inputs;
  if (!agent.concurrencyBy || !subscription || !first) return "";
  const items = toItems(subscription, run.inputs, (artifact, type) =>
    readInput(subscription, artifact, type),
  );
  const input = subscription.batch ? items : items[0];
  const given = agent.concurrencyBy(
    input,
    readArtifact(first, subscription.typeByName.get(first.type)),
  );
  const key = toKey(given, "The by of maxConcurrency()");
  return `${typeof key} ${key}`;
}

/** The same for a queue. Runs whose key cannot be made share one, and fail when they are attempted. */
export function queueKeyOf(agent: AgentDefinition, run: QueuedRun): string {
  try {
    return concurrencyKeyOf(agent, run);
  } catch {
    return "";
  }
}

/** Gives a run its key for a store that processes share. It is a digest, so that no part of an input is in the run's record. */
export function withConcurrencyKey(agent: AgentDefinition | undefined, run: QueuedRun): QueuedRun {
  if (!agent?.concurrencyBy) return run;
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256");
  const digest = hash.update(queueKeyOf(agent, run), "utf16le").digest("base64url");
  return { ...run, concurrencyKey: digest.slice(0, 22) };
}

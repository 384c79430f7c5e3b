import type { AgentDescription, SubscriptionDescription } from "../agent/describe.js";
import { formatDuration, plural } from "./format.js";

/** What sets a subscription apart from "one run for each artifact", in a few words each. With `type`, other types' wrappers are left out. */
export function subscriptionRules(subscription: SubscriptionDescription, type?: string): string[] {
  const { pair, sources = [], within, batch, from, filtered } = subscription;
  const rules: string[] = [];
  for (const each of subscription.gathers ?? []) {
    if ((type ?? each.type) !== each.type) continue;
    const timeout = each.timeoutMs ? ` within ${formatDuration(each.timeoutMs)}` : "";
    rules.push(`${each.wrapper} ${each.type} per ${subscription.types[0]}${timeout}`);
  }
  if (pair) {
    const pairing = {
      source: `AND per ${sources.join(" or ")}`,
      correlation: "AND per workflow",
      arrival: "AND by arrival",
      key: "join by key",
    };
    rules.push(pairing[pair]);
  }
  if (within) {
    const window =
      "ms" in within ? formatDuration(within.ms) : plural(within.artifacts, "artifact");
    rules.push(`within ${window}`);
  }
  if (batch) {
    const ends = [batch.size, batch.timeoutMs && formatDuration(batch.timeoutMs)];
    rules.push(`batch of ${ends.filter(Boolean).join(" or ") || "any size"}`);
  }
  if (from) rules.push(`from ${from.join(", ")}`);
  if (filtered) rules.push("filtered");
  return rules;
}

/** What does an agent's work. */
export function workerOf({ model, runsOn }: AgentDescription): string {
  return model ?? (runsOn === "human" ? "a person" : runsOn);
}

import type { AgentRegistry } from "../../agent/registry.js";
import type { Delivery } from "../../board/work.js";
import type { Waits } from "../delivery/waits.js";

export interface TimedWaitParts {
  readonly registry: AgentRegistry;
  readonly waits: Waits;
  readonly flockHooks: { readonly hasSchedulingHooks: boolean };
  /** Resolves when the deliveries opened so far have been through their matchers. */
  waitForMatching(): Promise<void>;
}

/** Whether a delivery waits for an embargo, a deferral, or the timeout of a batch or gather. */
export async function hasTimedWait(
  { registry, flockHooks, waits, waitForMatching }: TimedWaitParts,
  deliveries: Iterable<Delivery>,
): Promise<boolean> {
  const uncertain: Delivery[] = [];
  for (const delivery of deliveries) {
    if (!registry.declares(delivery)) continue;
    const { gate, gather, batch } =
      registry.subscription(delivery.agent, delivery.subscription) ?? {};
    const timed = batch?.timeoutMs !== undefined || gather?.slots.some((slot) => slot.timeoutMs);
    if (!gate && !gather && (timed || !batch)) return true;
    if (timed || flockHooks.hasSchedulingHooks) uncertain.push(delivery);
  }
  if (uncertain.length === 0) return false;
  const found = await waits.ofDeliveries(uncertain);
  // A delivery that is in none of these has just left its matcher, and its commit is on the way.
  await waitForMatching();
  return found.some(
    ({ kind, until }) =>
      kind === "deferred" || ((kind === "batch" || kind === "gather") && until !== undefined),
  );
}

/** Whether a delivery is in a gather's group that a run or an embargo holds, either of which ends by itself. */
export async function isGatherUnderWay(
  { registry, waits, waitForMatching }: TimedWaitParts,
  deliveries: Iterable<Delivery>,
): Promise<boolean> {
  const gathered = [...deliveries].filter(
    ({ agent, subscription }) => registry.subscription(agent, subscription)?.gather,
  );
  if (gathered.length === 0) return false;
  const found = await waits.ofDeliveries(gathered);
  // The last holder may just have ended, and then the group's commit is on the way.
  await waitForMatching();
  return found.some(({ heldBy }) =>
    heldBy?.some(({ kind }) => kind === "run" || kind === "embargo"),
  );
}

import type { Subscription } from "../../agent/definition.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import { Matcher, type Outcomes } from "../../match/matcher.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { WorkQuery } from "../../store/backend.js";
import { withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";

const IGNORE: Outcomes = { fire() {}, drop() {}, fail() {} };

/** Whether some process has the agent and subscription of a stored run. */
export function isServed(
  { roster, coordination }: Runtime,
  run: Pick<RunRecord, "agent" | "subscription">,
): boolean {
  return roster.declares(run) || coordination.servedElsewhere(run.agent);
}

/** The waits that hold an artifact, or any artifact of a workflow. It reads the board and starts no work. */
export async function waitingFor(
  runtime: Runtime,
  query: Pick<WorkQuery, "artifactId" | "correlationId">,
): Promise<Waiting[]> {
  const deliveries = await runtime.backend.deliveries(query);
  const runs = await runtime.backend.runs({ ...query, statuses: ["queued", "waiting"] });
  return [...(await waitsHolding(runtime, deliveries)), ...(await waitingRuns(runtime, runs))];
}

export async function waitsHolding(
  runtime: Runtime,
  deliveries: readonly Delivery[],
): Promise<Waiting[]> {
  const { backend, coordination, intake } = runtime;
  const found = [...intake.waiting(deliveries.filter(({ agent }) => coordination.leads(agent)))];
  const elsewhere = deliveries.filter(({ agent }) => !coordination.leads(agent));
  const wanted = new Set(elsewhere.map(({ artifact }) => artifact.id));
  for (const agent of new Set(elsewhere.map((delivery) => delivery.agent))) {
    for (const wait of rematch(runtime, await backend.deliveries({ agent }))) {
      if (wait.artifactIds.some((id) => wanted.has(id))) found.push(wait);
    }
  }
  return found;
}

/** Everything that waits, by the store alone: for a board whose matchers are elsewhere, or nowhere. */
export async function waitingInStore(runtime: Runtime): Promise<Waiting[]> {
  const deliveries = await runtime.backend.deliveries({});
  const runs = await runtime.backend.runs({ statuses: ["queued", "waiting"] });
  return [...rematch(runtime, deliveries), ...(await waitingRuns(runtime, runs))];
}

async function waitingRuns(runtime: Runtime, records: RunRecord[]): Promise<Waiting[]> {
  const stuck = records.filter(
    (record) => record.status === "waiting" || !isServed(runtime, record),
  );
  return (await withInputs(runtime.backend, stuck)).map((run) =>
    isServed(runtime, run)
      ? waitingOf(run.agent, "human", run.inputs, { until: run.dueAt })
      : waitingOf(run.agent, "stranded", run.inputs),
  );
}

/** Sorts deliveries into their groups with matchers whose outcomes go nowhere. */
function* rematch({ roster }: Runtime, deliveries: readonly Delivery[]): Generator<Waiting> {
  const matchers = new Map<Subscription, { agent: string; matcher: Matcher }>();
  for (const delivery of deliveries) {
    const { agent, artifact, at } = delivery;
    const subscription = roster.subscription(agent, delivery.subscription);
    if (!roster.declares(delivery)) yield waitingOf(agent, "stranded", [artifact]);
    else if (!subscription) yield waitingOf(agent, "embargo", [artifact], { until: at });
    else if (!subscription.gate && !subscription.batch)
      yield waitingOf(agent, "deferred", [artifact]);
    else {
      const matcher =
        matchers.get(subscription)?.matcher ??
        new Matcher(subscription, roster.sourcesOf(roster.require(agent), subscription), IGNORE);
      matchers.set(subscription, { agent, matcher });
      matcher.offer(delivery);
    }
  }
  for (const { agent, matcher } of matchers.values()) yield* matcher.waiting(agent);
}

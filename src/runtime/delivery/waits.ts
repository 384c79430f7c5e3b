import { isDirect, type Subscription } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { toError } from "../../board/errors.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import { Matcher, type Outcomes } from "../../match/matcher.js";
import { anchoredGroups, type Waiting, waitingOf } from "../../match/waiting.js";
import type { StoreBackend, WorkQuery } from "../../store/backend.js";
import { withInputs } from "../commit/stored-runs.js";
import type { Deliveries } from "./deliveries.js";
import type { Exhaustion } from "./exhaustion.js";
import { readOpenWork } from "./open-work.js";
import { prospectsOf, subscriptionsToWatch, waitsForHost, withOutlook } from "./outlook.js";
import { WorkIndex } from "./work-index.js";

/**
 * For the groups of more workflows than this, all open work is read at once. A report lists at most
 * 100 groups, so its cost does not grow with the board. A shared board's report reads it all anyway.
 */
const FEW_WORKFLOWS = { alone: 100, shared: 5 };

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly deliveries: Deliveries;
  readonly exhaustion: Exhaustion;
  leads(agent: string): boolean;
  isServedElsewhere(agent: string): boolean;
}

/** Says what open work waits for. It reads the board and starts nothing. */
export class Waits {
  constructor(private readonly parts: Parts) {}

  /** Whether some process has the agent and subscription of a stored run. */
  isServed(run: Pick<RunRecord, "agent" | "subscription">): boolean {
    return this.parts.registry.declares(run) || this.parts.isServedElsewhere(run.agent);
  }

  /** The waits that include an artifact, or any artifact of a workflow. */
  async of(query: Pick<WorkQuery, "artifactId" | "correlationId">): Promise<Waiting[]> {
    const { backend } = this.parts;
    const deliveries = await backend.deliveries(query);
    const runs = await backend.runs({ ...query, statuses: ["queued", "waiting"] });
    return [...(await this.ofDeliveries(deliveries)), ...(await this.ofRuns(runs))];
  }

  /** The waits that include one of `open`. */
  async ofDeliveries(open: readonly Delivery[]): Promise<Waiting[]> {
    const { backend, deliveries, leads } = this.parts;
    const found = [...deliveries.waiting(open.filter(({ agent }) => leads(agent)))];
    const elsewhere = open.filter(({ agent }) => !leads(agent));
    const wanted = new Set(elsewhere.map(({ artifact }) => artifact.id));
    for (const agent of new Set(elsewhere.map((delivery) => delivery.agent))) {
      for (const wait of await this.#regroup(await backend.deliveries({ agent }), elsewhere)) {
        if (wait.artifactIds.some((id) => wanted.has(id))) found.push(wait);
      }
    }
    return this.withOutlooks(found);
  }

  /** Adds what each gather still waits for, and marks the groups that nothing on the board can complete. */
  async withOutlooks(waits: readonly Waiting[]): Promise<Waiting[]> {
    const { registry, exhaustion } = this.parts;
    const live = exhaustion.index;
    const untracked = new Set(
      waits
        .flatMap((wait) => anchoredGroups.get(wait) ?? [])
        .filter((group) => group.awaited || !waitsForHost(registry, group))
        .filter(
          (group) => !subscriptionsToWatch(registry, group).every((each) => live?.watches(each)),
        ),
    );
    const read =
      untracked.size === 0
        ? undefined
        : await this.#readIndex(
            [...untracked].flatMap((group) => subscriptionsToWatch(registry, group)),
            new Set([...untracked].map(({ correlationId }) => correlationId)),
          );
    return waits.map((wait) => {
      const group = anchoredGroups.get(wait);
      const index = group && (untracked.has(group) ? read : live);
      return group && index?.watches(group.subscription)
        ? withOutlook(registry, index, wait, group)
        : wait;
    });
  }

  /** An index of the open work of some workflows, or of all. */
  async #readIndex(subscriptions: Subscription[], workflows?: Set<string>): Promise<WorkIndex> {
    const { backend, registry } = this.parts;
    const queries =
      workflows && workflows.size <= FEW_WORKFLOWS[backend.cluster ? "shared" : "alone"]
        ? [...workflows].map((correlationId) => ({ correlationId }))
        : [{}];
    const found = await Promise.all(queries.map((query) => readOpenWork(backend, query)));
    const paths = [...new Set(subscriptions)].flatMap((each) => registry.pathsOf(each) ?? []);
    const index = new WorkIndex(registry, paths);
    for (const work of found.flat()) index.put(work);
    return index;
  }

  /** The waits of those unfinished runs that need a person, or an agent that no process has. */
  async ofRuns(records: readonly RunRecord[]): Promise<Waiting[]> {
    const stuck = records.filter((run) => run.status === "waiting" || !this.isServed(run));
    return (await withInputs(this.parts.backend, stuck)).map((run) =>
      this.isServed(run)
        ? waitingOf(run.agent, "human", run.inputs, { until: run.dueAt })
        : waitingOf(run.agent, "stranded", run.inputs),
    );
  }

  /** Everything that waits, read from the store alone: for a board whose matchers are in another process, or in none. */
  async inStore(): Promise<Waiting[]> {
    const { backend } = this.parts;
    const deliveries = await backend.deliveries({});
    const runs = await backend.runs({ statuses: ["queued", "waiting"] });
    return [...(await this.#regroup(deliveries)), ...(await this.ofRuns(runs))];
  }

  /** Sorts deliveries into their groups, with matchers whose decisions are ignored. */
  async #regroup(deliveries: readonly Delivery[], asked?: readonly Delivery[]): Promise<Waiting[]> {
    const { registry } = this.parts;
    const matchers = new Map<Subscription, { agent: string; matcher: Matcher }>();
    const ungrouped: Waiting[] = [];
    const unreadable: Waiting[] = [];
    for (const delivery of deliveries) {
      const { agent, artifact, at } = delivery;
      const subscription = registry.subscription(agent, delivery.subscription);
      if (!registry.declares(delivery)) ungrouped.push(waitingOf(agent, "stranded", [artifact]));
      else if (!subscription)
        ungrouped.push(waitingOf(agent, "embargo", [artifact], { until: at }));
      else if (isDirect(subscription)) ungrouped.push(waitingOf(agent, "deferred", [artifact]));
      else {
        const sources = registry.gateSourcesOf(registry.require(agent), subscription);
        const matcher =
          matchers.get(subscription)?.matcher ??
          new Matcher(subscription, sources, listFailures(agent, subscription, unreadable));
        matchers.set(subscription, { agent, matcher });
        matcher.offer(delivery);
      }
    }
    // A gather's group that is complete waits in the batch behind it.
    const batched = [...matchers].filter(([{ gather, batch }]) => gather && batch);
    if (batched.length > 0) {
      const index = await this.#readIndex(batched.map(([subscription]) => subscription));
      for (const [subscription, { matcher }] of batched)
        for (const key of matcher.changed)
          matcher.judge(key, prospectsOf(index, subscription, key), registry.graph);
    }
    const groups = [...matchers.values()].flatMap(({ agent, matcher }) => [
      ...matcher.waiting(agent, asked),
    ]);
    return [...ungrouped, ...groups, ...unreadable];
  }
}

/** Outcomes that decide nothing, and add the deliveries whose key cannot be made to `list`. */
function listFailures(agent: string, { gate }: Subscription, list: Waiting[]): Outcomes {
  return {
    fire() {},
    drop() {},
    pass() {},
    endWithoutAnchor() {},
    fail(deliveries, thrown) {
      const artifacts = deliveries.map(({ artifact }) => artifact);
      const waiting = waitingOf(agent, gate?.by ? "join" : "batch", artifacts);
      list.push({ ...waiting, unreadable: toError(thrown).message });
    },
  };
}

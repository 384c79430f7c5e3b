import type { Subscription } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Holder } from "../../board/holder.js";
import { nearestOf } from "../../board/trail.js";
import type { Prospects } from "../../match/gather.js";
import type { AnchoredGroup, Waiting } from "../../match/waiting.js";
import type { OpenWork } from "./open-work.js";
import type { AnchorWork, WorkIndex } from "./work-index.js";

/** A fan-out can have many thousands of runs, and `heldBy` is for people to read. */
const MOST_HOLDERS = 100;

export function prospectsOf(index: WorkIndex, subscription: Subscription, key: string): Prospects {
  const anchor = index.of(subscription, key);
  return (type) => anchor?.byType.get(type);
}

/** Whether a group lacks a plain type that no agent publishes. */
export function waitsForHost({ graph }: AgentRegistry, group: AnchoredGroup): boolean {
  return group.missing().some(({ type }) => graph.producersOf(type).length === 0);
}

/** Whether a group lacks a plain type that agents publish, though none of them can do so any more. */
export function isUnreachable(
  registry: AgentRegistry,
  group: AnchoredGroup,
  prospects: Prospects,
): boolean {
  if (waitsForHost(registry, group)) return false;
  return group.missing().some(({ type, held }) => {
    const { open = 0, deadLetters = NONE } = prospects(type) ?? {};
    return open <= held && deadLetters[Symbol.iterator]().next().done;
  });
}

/** A group's own subscription, and the gates and gathers on the way to the plain types that it lacks. */
export function subscriptionsToWatch(
  registry: AgentRegistry,
  group: AnchoredGroup,
): Subscription[] {
  const byType = registry.pathsOf(group.subscription)?.byType;
  const upstream = group
    .missing()
    .flatMap(({ type }) => [...(byType?.get(type)?.subscriptions ?? NONE)]);
  return [group.subscription, ...upstream.filter((each) => registry.pathsOf(each))];
}

/**
 * Whether an anchor's group lacks a plain type for which all open work waits in groups that are stuck
 * too. `known` holds the answers so far, so that each group is looked at once.
 */
function isStuck(
  registry: AgentRegistry,
  index: WorkIndex,
  subscription: Subscription,
  key: string,
  known = new Map<AnchorWork, boolean>(),
): boolean {
  const anchor = index.of(subscription, key);
  if (!anchor) return false;
  if (known.has(anchor)) return known.get(anchor) === true;
  known.set(anchor, false);

  const waitsAt = (work: OpenWork) =>
    work.status ? undefined : registry.subscription(work.agent, work.subscription);
  const isInStuckGroup = (work: OpenWork) => {
    const upstream = waitsAt(work);
    const anchors = upstream && registry.pathsOf(upstream)?.anchored.anchors;
    const id = anchors && nearestOf(work.inputs[0] as StoredArtifact, anchors);
    return upstream && id !== undefined && isStuck(registry, index, upstream, id, known);
  };
  const plain = requiredPlainTypes(subscription);
  let result = false;
  for (const type of new Set(plain)) {
    const { live = NONE, dead } = anchor.byType.get(type) ?? {};
    const open = [...live];
    const elsewhere = open.filter((work) => waitsAt(work) !== subscription);
    if (open.length - elsewhere.length >= plain.filter((each) => each === type).length) continue;
    // The group waits for the host.
    if (registry.graph.producersOf(type).length === 0) return false;
    result ||= !dead?.size && elsewhere.every(isInStuckGroup);
  }
  known.set(anchor, result);
  return result;
}

/** The names of a subscription's plain types, each as often as a group needs it. */
function requiredPlainTypes({ types, gather }: Subscription): string[] {
  return types.flatMap(({ name }, position) => (gather?.wrappers[position] ? [] : name));
}

/** Adds to a group's entry in `waiting` what only the board's open work can tell. */
export function withOutlook(
  registry: AgentRegistry,
  index: WorkIndex,
  waiting: Waiting,
  group: AnchoredGroup,
): Waiting {
  const { subscription, key } = group;
  const prospects = prospectsOf(index, subscription, key);
  const unreachable =
    isUnreachable(registry, group, prospects) ||
    (group.missing().length > 0 && isStuck(registry, index, subscription, key));
  const flag = unreachable && { unreachable };
  if (!group.awaited) return { ...waiting, ...flag };

  const { lacks, until } = group.awaited(prospects);
  const holders = new Map<string, Holder>();
  const towards = lacks.flatMap((type) => index.of(subscription, key)?.byType.get(type) ?? []);
  const deadFirst = [
    ...towards.map(({ dead }) => dead?.values() ?? NONE),
    ...towards.map(({ live }) => live),
  ];
  for (const list of deadFirst) {
    for (const work of list) {
      if (holders.size >= MOST_HOLDERS) break;
      const isOwn = work.agent === waiting.agent && work.subscription === subscription.key;
      if ((isOwn && !work.status) || group.hasErrorOf?.(work)) continue;
      const holder = holderOf(registry, work);
      holders.set(holder.runId ?? `${holder.agent}\0${holder.kind}`, holder);
    }
  }
  const { until: _, ...rest } = waiting;
  return {
    ...rest,
    lacks,
    heldBy: [...holders.values()],
    ...(until !== Infinity && { until: new Date(until) }),
    ...flag,
  };
}

function holderOf(registry: AgentRegistry, work: OpenWork): Holder {
  const { id: runId, agent, status } = work;
  if (status === "failed") return { agent, kind: "failed", runId };
  if (!registry.declares(work)) return { agent, kind: "stranded", ...(status && { runId }) };
  if (status) return { agent, kind: status === "waiting" ? "human" : "run", runId };
  const subscription = registry.subscription(agent, work.subscription);
  if (!subscription) return { agent, kind: "embargo" };
  const { gather, gate, batch } = subscription;
  if (gate) return { agent, kind: gate.isJoin ? "join" : "gate" };
  return { agent, kind: gather ? "gather" : batch ? "batch" : "deferred" };
}

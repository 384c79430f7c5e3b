/**
 * Infers a gate's source types from the agents' declarations. At run time the gate pairs artifacts
 * that have the same nearest artifact of a source type in their lineage (see `gateKey`).
 *
 * Take these agents, and the gate `consumes(Code, Bugs)`:
 *
 *     splitter: Repo → 8 Code        checker: Code → Bugs
 *
 * 1. Find the candidates, walking upstream from the gate's types. A type is a candidate if one
 *    artifact of it can lead to a full set of the gate's inputs, which `canCompleteGate` decides by
 *    counting what the agents could publish. One Code leads to 1 Code and 1 Bugs, and one Repo to 8
 *    of each, so both are candidates. One Bugs leads to no Code.
 * 2. Keep the candidates that still complete the gate when no agent may consume another candidate.
 *    A Repo leads to Bugs only through Code, so Repo is dropped and Code is the source. Each Bugs
 *    pairs with the Code it was found in, and not with another Code of the same Repo.
 * 3. If several sources are left, drop those that would split a pair: see `withoutConflicts`. Here
 *    only Code is left.
 *
 * If no source is found, the search is repeated, and a gate or join on the way may now take some
 * inputs from elsewhere. With Order → Invoice and (Order, Payment) → Shipment, no type alone leads
 * to `(Invoice, Shipment)`. The second search assumes that a Payment will come, and finds Order.
 */
import {
  type AgentDefinition,
  accepts,
  isDirect,
  requiredTypes,
  type Subscription,
  tagsCanPass,
  takesAnyType,
  triggersOf,
} from "./definition.js";
import type { Graph } from "./graph.js";

/** A gate in its flock's graph. */
interface GateInGraph {
  readonly graph: Graph;
  readonly gateAgent: AgentDefinition;
  readonly gate: Subscription;
}

/** One search for a gate's sources. */
interface Search extends GateInGraph {
  /** The gate's types and all they are made from. No other type can help to complete the gate. */
  readonly upstreamTypes: ReadonlySet<string>;
  /** Whether a gate or join on the way may take some of its inputs from elsewhere. */
  readonly allowOutsideInputs: boolean;
}

/** Numbers of artifacts, by type and then by producer. The starting artifact's producer is `undefined`. */
type ArtifactCounts = Map<string, Map<string | undefined, number>>;

/** Counting must end on a loop, so a subscription is followed for this many runs per input of the gate. */
const MAX_RUNS_PER_GATE_INPUT = 64;

/** The names of the types by which `gate` pairs its inputs. Empty if it has no source. */
export function sourcesOf(graph: Graph, gateAgent: AgentDefinition, gate: Subscription): string[] {
  const upstreamTypes = walkUpstream({ graph, gateAgent, gate }, () => true);
  const search = { graph, gateAgent, gate, upstreamTypes };
  const sources = findSources({ ...search, allowOutsideInputs: false });
  if (sources.length > 0) return sources.sort();
  // Several types of a join on the way may qualify. All inputs must be keyed by the same one.
  return findSources({ ...search, allowOutsideInputs: true }).slice(0, 1);
}

function findSources(search: Search): string[] {
  const candidates: string[] = [];
  walkUpstream(search, (type) => {
    if (!canCompleteGate(search, type)) return true;
    candidates.push(type);
    // A type that reaches the gate only through a candidate is no source, so the walk can end here.
    // The gate's own types are the exception: they reach the gate with no agent in between.
    return search.gate.typeByName.has(type);
  });
  const sources = candidates.filter((type) => canCompleteGate(search, type, candidates));
  return withoutConflicts(search, sources);
}

/**
 * Visits the gate's types and the types they are made from, nearest first, and returns them all.
 * `visit` returns whether to go on to the types that this one is made from.
 */
function walkUpstream(
  { graph, gateAgent, gate }: GateInGraph,
  visit: (type: string) => boolean,
): Set<string> {
  const seen = new Set(gate.typeByName.keys());
  for (const type of seen) {
    if (!visit(type)) continue;
    for (const producer of graph.producersOf(type)) {
      for (const { types } of subscriptionsToFollow(graph, producer, gateAgent))
        for (const { name } of types) seen.add(name);
    }
  }
  return seen;
}

/**
 * Drops each source that is one of the gate's own types and is made from another source. An
 * artifact of a source type is its own key, so it would never pair with what it was made from.
 *
 * On a loop such as Draft → Critique → Draft, each type is made from the other, and one must stay:
 * the type that an agent outside the loop publishes, or else the type that the gate names first.
 */
function withoutConflicts(search: Search, sources: string[]): string[] {
  if (sources.length <= 1) return sources;
  const { graph, gate } = search;
  const isLoopEntry = (type: string) => {
    const downstream = typesMadeFrom(search, type);
    return graph
      .producersOf(type)
      .some(({ subscriptions }) =>
        subscriptions.every(({ types }) => types.every(({ name }) => !downstream.has(name))),
      );
  };
  const leastPreferredFirst = sources
    .filter((type) => gate.typeByName.has(type))
    .reverse()
    .sort((a, b) => Number(isLoopEntry(a)) - Number(isLoopEntry(b)));
  const kept = new Set(sources);
  for (const type of leastPreferredFirst) {
    if ([...kept].some((other) => other !== type && typesMadeFrom(search, other).has(type)))
      kept.delete(type);
  }
  return [...kept];
}

/** `start`, and the types upstream of the gate that are made from it, directly or not. */
function typesMadeFrom({ graph, gateAgent, upstreamTypes }: Search, start: string): Set<string> {
  const found = new Set([start]);
  for (const type of found) {
    for (const agent of graph.consumersOf(type)) {
      const followed = subscriptionsToFollow(graph, agent, gateAgent);
      if (!followed.some(({ typeByName }) => typeByName.has(type))) continue;
      for (const { type: output } of agent.outputs)
        if (upstreamTypes.has(output.name)) found.add(output.name);
    }
  }
  return found;
}

/**
 * Whether one artifact of type `start` can lead to a full set of the gate's inputs, if each run
 * publishes as much as it may. No agent on the way gets a `blocked` type other than `start`.
 */
function canCompleteGate(search: Search, start: string, blocked: readonly string[] = []): boolean {
  const { graph, gateAgent, gate, upstreamTypes, allowOutsideInputs } = search;
  const counts: ArtifactCounts = new Map([[start, new Map([[undefined, 1]])]]);
  const madeFromStart = allowOutsideInputs ? typesMadeFrom(search, start) : undefined;
  const isComplete = () =>
    possibleRuns(gate, (type) => countAccepted(counts, type, gate, gateAgent)) > 0;
  const available = (type: string, subscription: Subscription, agent: AgentDefinition) => {
    const comesFromOutside = madeFromStart?.has(type) === false;
    if (comesFromOutside) return Infinity;
    if (type !== start && blocked.includes(type)) return 0;
    return countAccepted(counts, type, subscription, agent);
  };
  const runsSoFar = new Map<Subscription | string, number>();
  const maxRuns = gate.types.length * MAX_RUNS_PER_GATE_INPUT;
  // A work list: a type is added again whenever its count grows.
  const pendingTypes = new Set([start]);

  for (const type of pendingTypes) {
    if (isComplete()) return true;
    pendingTypes.delete(type);
    for (const agent of graph.consumersOf(type)) {
      for (const subscription of subscriptionsToFollow(graph, agent, gateAgent)) {
        if (!subscription.typeByName.has(type)) continue;
        // An artifact that several single-type subscriptions accept runs their agent once.
        const runsKey = isDirect(subscription) ? `${agent.name}\0${type}` : subscription;
        const earlierRuns = runsSoFar.get(runsKey) ?? 0;
        const runs = possibleRuns(subscription, (input) => available(input, subscription, agent));
        if (runs <= earlierRuns || earlierRuns > maxRuns) continue;
        runsSoFar.set(runsKey, runs);
        for (const { type: output, fanOut } of agent.outputs) {
          // A further artifact of type `start` would be the source of whatever is made from it.
          if (output.name === start || !upstreamTypes.has(output.name)) continue;
          const published = (runs - earlierRuns) * (fanOut?.max ?? 1);
          const byProducer = counts.get(output.name) ?? new Map<string | undefined, number>();
          byProducer.set(agent.name, (byProducer.get(agent.name) ?? 0) + published);
          counts.set(output.name, byProducer);
          pendingTypes.add(output.name);
        }
      }
    }
  }
  return isComplete();
}

/** A batch mixes sources and a timer has no input, so neither is followed. Nor is the gate's own agent. */
function subscriptionsToFollow(
  graph: Graph,
  agent: AgentDefinition,
  gateAgent: AgentDefinition,
): Subscription[] {
  if (agent.name === gateAgent.name) return [];
  return triggersOf(agent)
    .filter(({ batch }) => !batch)
    .flatMap((each) => (takesAnyType(each) ? byHeardType(graph, each) : each));
}

/** An `AnyArtifact` subscription as one for each type that it may hear: the host's, and those with its tags. */
function byHeardType(graph: Graph, subscription: Subscription): Subscription[] {
  return [...subscription.typeByName].flatMap(([name, type]) => {
    const producers = graph.producersOf(name);
    const isHeard =
      producers.length === 0 || producers.some((each) => tagsCanPass(subscription, each, name));
    return isHeard ? { ...subscription, types: [type], typeByName: new Map([[name, type]]) } : [];
  });
}

/** How many full sets of inputs a subscription can make: `(A, A, B)` makes 2 from 5 As and 3 Bs. */
function possibleRuns(subscription: Subscription, available: (type: string) => number): number {
  const types = requiredTypes(subscription);
  const needed = (name: string) => types.filter((type) => type.name === name).length;
  return Math.min(...types.map(({ name }) => Math.floor(available(name) / needed(name))));
}

/** How many of the counted artifacts of `type` pass `from` and `preventSelfTrigger`. */
function countAccepted(
  counts: ArtifactCounts,
  type: string,
  subscription: Subscription,
  agent: AgentDefinition,
): number {
  let total = 0;
  for (const [producer, count] of counts.get(type) ?? [])
    if (producer === undefined || accepts(agent, subscription, producer)) total += count;
  return total;
}

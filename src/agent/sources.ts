import type { AgentDefinition, Subscription } from "./definition.js";
import type { Graph } from "./graph.js";
import { type Catchment, fills, reachOf, stepsOf } from "./yields.js";

/**
 * The types by which a gate pairs its inputs. A type is a candidate if one artifact of it can
 * yield all the gate needs, and a source if it can without passing through another candidate.
 */
export function sourcesOf(graph: Graph, owner: AgentDefinition, gate: Subscription): string[] {
  const upstream = walkUpstream({ graph, owner, gate }, () => false);
  const strict = find({ graph, owner, gate, upstream, lenient: false });
  // Failing that, a branch may pass through a join. Each of the join's types would then do, and one must be chosen.
  return strict.length > 0
    ? strict.sort()
    : find({ graph, owner, gate, upstream, lenient: true }).slice(0, 1);
}

function find(catchment: Catchment): string[] {
  const candidates: string[] = [];
  // What lies behind a candidate alone cannot be a source.
  walkUpstream(
    catchment,
    (type) =>
      fills(catchment, type) && candidates.push(type) > 0 && !catchment.gate.typeByName.has(type),
  );
  const sources = candidates.filter((type) => fills(catchment, type, candidates));
  return withoutRivals(catchment, sources);
}

/** The gate's types and those they are made from, nearest first, going no further than where `stop` says. */
function walkUpstream(
  { graph, owner, gate }: Pick<Catchment, "graph" | "owner" | "gate">,
  stop: (type: string) => boolean,
): Set<string> {
  const seen = new Set(gate.typeByName.keys());
  for (const type of seen) {
    if (stop(type)) continue;
    for (const agent of graph.producersOf(type)) {
      for (const { types } of stepsOf(agent, owner)) for (const { name } of types) seen.add(name);
    }
  }
  return seen;
}

/**
 * A source that is one of the gate's own types stands for itself, so it never meets partners that
 * stand for another source. It gives way to a source it comes from; on a loop, the loop's entry
 * stays, or else the type declared first.
 */
function withoutRivals(catchment: Catchment, sources: string[]): string[] {
  const { graph, gate } = catchment;
  const isEntry = (type: string) => {
    const reach = reachOf(catchment, type);
    return graph
      .producersOf(type)
      .some(({ subscriptions }) =>
        subscriptions.every(({ types }) => types.every(({ name }) => !reach.has(name))),
      );
  };
  const kept = new Set(sources);
  const own = sources.filter((type) => gate.typeByName.has(type)).reverse();
  for (const type of sources.length > 1
    ? own.sort((a, b) => Number(isEntry(a)) - Number(isEntry(b)))
    : []) {
    if ([...kept].some((other) => other !== type && reachOf(catchment, other).has(type)))
      kept.delete(type);
  }
  return [...kept];
}

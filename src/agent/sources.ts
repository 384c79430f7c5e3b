import { type AgentDefinition, type Subscription, triggersOf } from "./definition.js";
import type { Graph } from "./graph.js";

/** How many artifacts of each type there are, by who produced them. The first one has no known producer. */
type Tally = Map<string, Map<string | undefined, number>>;

/** Loops yield without end, and no gate needs more than this. */
const PLENTY = 1_000_000;

/**
 * The types by which a gate pairs its inputs. A type is a candidate if one artifact of it can
 * yield all the gate needs, and a source if it can without passing through another candidate.
 */
export function sourcesOf(graph: Graph, owner: AgentDefinition, gate: Subscription): string[] {
  const upstream = new Set(gate.types.map(({ name }) => name));
  for (const type of upstream) {
    for (const agent of graph.producersOf(type)) {
      for (const { types } of stepsOf(agent, owner))
        for (const { name } of types) upstream.add(name);
    }
  }
  const fills = (root: string, stops: readonly string[]) => {
    const tally: Tally = new Map([[root, new Map([[undefined, 1]])]]);
    const runs = new Map<Subscription, number>();
    const changed = new Set([root]);
    const filled = () => firings(gate, owner, tally, () => true) > 0;
    const passable = (type: string) => type === root || !stops.includes(type);

    for (const type of changed) {
      if (filled()) return true;
      changed.delete(type);
      for (const agent of graph.consumersOf(type)) {
        for (const step of stepsOf(agent, owner)) {
          // A loop that feeds something else could otherwise be followed a million times.
          const cap = (runs.get(step) ?? 0) > gate.types.length * 64 ? 0 : PLENTY;
          const added =
            Math.min(firings(step, agent, tally, passable), cap) - (runs.get(step) ?? 0);
          if (added <= 0) continue;
          runs.set(step, (runs.get(step) ?? 0) + added);
          for (const { type: output, fanOut } of agent.outputs) {
            // Another artifact of the root's type starts a family of its own.
            if (output.name === root || !upstream.has(output.name)) continue;
            const counts = tally.get(output.name) ?? new Map<string | undefined, number>();
            tally.set(
              output.name,
              counts.set(agent.name, (counts.get(agent.name) ?? 0) + added * (fanOut?.max ?? 1)),
            );
            changed.add(output.name);
          }
        }
      }
    }
    return filled();
  };
  const candidates = [...upstream].filter((type) => fills(type, []));
  return candidates.filter((type) => fills(type, candidates)).sort();
}

function stepsOf(agent: AgentDefinition, owner: AgentDefinition): Subscription[] {
  return agent.name === owner.name ? [] : triggersOf(agent).filter(({ batch }) => !batch);
}

/** How often a subscription can fire on what is in the tally. */
function firings(
  { types, from }: Subscription,
  agent: AgentDefinition,
  tally: Tally,
  usable: (type: string) => boolean,
): number {
  const accepts = (producer: string | undefined) =>
    producer === undefined ||
    ((from?.includes(producer) ?? true) && !(producer === agent.name && agent.preventSelfTrigger));
  return Math.min(
    ...types.map(({ name }) => {
      let available = 0;
      if (usable(name))
        for (const [producer, count] of tally.get(name) ?? [])
          if (accepts(producer)) available += count;
      return Math.floor(available / types.filter((type) => type.name === name).length);
    }),
  );
}

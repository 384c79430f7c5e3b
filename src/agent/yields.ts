import { type AgentDefinition, isDirect, type Subscription, triggersOf } from "./definition.js";
import type { Graph } from "./graph.js";

/** A gate, and the part of the graph that can feed it. */
export interface Catchment {
  readonly graph: Graph;
  readonly owner: AgentDefinition;
  readonly gate: Subscription;
  readonly upstream: ReadonlySet<string>;
  /** Whether a gate on the way may take some of its inputs from elsewhere. */
  readonly lenient: boolean;
}

/** How many artifacts of each type there are, by who produced them. The first one has no known producer. */
type Tally = Map<string, Map<string | undefined, number>>;

/** Loops yield without end. A step is followed until it has run this many times for each input of the gate. */
const LAPS_PER_INPUT = 64;

/** The subscriptions through which one artifact leads to others: not batches, timers or the gate's own agent. */
export function stepsOf(agent: AgentDefinition, owner: AgentDefinition): Subscription[] {
  return agent.name === owner.name ? [] : triggersOf(agent).filter(({ batch }) => !batch);
}

/** The types that `root` has a part in making, itself included. */
export function reachOf({ graph, owner, upstream }: Catchment, root: string): Set<string> {
  const reach = new Set([root]);
  for (const type of reach) {
    for (const agent of graph.consumersOf(type)) {
      if (!stepsOf(agent, owner).some(({ typeByName }) => typeByName.has(type))) continue;
      for (const { type: output } of agent.outputs)
        if (upstream.has(output.name)) reach.add(output.name);
    }
  }
  return reach;
}

/** Whether one artifact of `root` can yield all the gate needs, without passing through one of `stops`. */
export function fills(catchment: Catchment, root: string, stops: readonly string[] = []): boolean {
  const { graph, owner, gate, upstream, lenient } = catchment;
  const tally: Tally = new Map([[root, new Map([[undefined, 1]])]]);
  const reach = lenient ? reachOf(catchment, root) : undefined;
  const supply = (type: string) =>
    reach?.has(type) === false
      ? "plenty"
      : type === root || !stops.includes(type)
        ? "tally"
        : "none";
  const filled = () => firings(gate, owner, tally, () => "tally") > 0;
  const runs = new Map<Subscription | string, number>();
  const changed = new Set([root]);

  for (const type of changed) {
    if (filled()) return true;
    changed.delete(type);
    for (const agent of graph.consumersOf(type)) {
      for (const step of stepsOf(agent, owner).filter(({ typeByName }) => typeByName.has(type))) {
        // An artifact that several single-type subscriptions accept runs their agent once.
        const counter = isDirect(step) ? `${agent.name}\0${type}` : step;
        const before = runs.get(counter) ?? 0;
        const added = firings(step, agent, tally, supply) - before;
        if (!(added > 0) || before > gate.types.length * LAPS_PER_INPUT) continue;
        runs.set(counter, before + added);
        for (const { type: output, fanOut } of agent.outputs) {
          // Another artifact of the root's type starts a family of its own.
          if (output.name === root || !upstream.has(output.name)) continue;
          const counts = tally.get(output.name) ?? new Map<string | undefined, number>();
          counts.set(agent.name, (counts.get(agent.name) ?? 0) + added * (fanOut?.max ?? 1));
          tally.set(output.name, counts);
          changed.add(output.name);
        }
      }
    }
  }
  return filled();
}

/** How often a subscription can fire, given where each of its types comes from. */
function firings(
  { types, from }: Subscription,
  agent: AgentDefinition,
  tally: Tally,
  supply: (type: string) => "tally" | "plenty" | "none",
): number {
  const accepts = (producer: string | undefined) =>
    producer === undefined ||
    ((from?.includes(producer) ?? true) && !(producer === agent.name && agent.preventSelfTrigger));
  const available = (type: string) => {
    if (supply(type) !== "tally") return supply(type) === "plenty" ? Infinity : 0;
    return [...(tally.get(type) ?? [])].reduce(
      (sum, [producer, count]) => sum + (accepts(producer) ? count : 0),
      0,
    );
  };
  return Math.min(
    ...types.map(({ name }) =>
      Math.floor(available(name) / types.filter((type) => type.name === name).length),
    ),
  );
}

import type { AgentRegistry } from "../../agent/registry.js";

/** Of the agents with partial batches, those to flush first: no batch further upstream can still add to theirs. */
export function firstToFlush(registry: AgentRegistry, agents: readonly string[]): string[] {
  const downstream = new Map(
    agents.map((name) => {
      const agent = registry.agents.get(name);
      return [name, agent && registry.graph.downstreamOf(agent)];
    }),
  );
  const feeds = (from: string, to: string) => downstream.get(from)?.has(to) === true;
  return [...downstream.keys()].filter(
    (agent) => !agents.some((other) => feeds(other, agent) && !feeds(agent, other)),
  );
}

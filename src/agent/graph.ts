import { NONE } from "../board/artifact.js";
import { type AgentDefinition, triggersOf } from "./definition.js";

/** Which agents can trigger which. */
export class Graph {
  readonly #consumers = new Map<string, AgentDefinition[]>();
  readonly #producers = new Map<string, AgentDefinition[]>();
  readonly #agents: readonly AgentDefinition[];
  #cycles: string[][] | undefined;

  constructor(agents: readonly AgentDefinition[]) {
    this.#agents = agents;
    for (const agent of agents) {
      for (const { types } of triggersOf(agent))
        for (const type of types) list(this.#consumers, type.name, agent);
      for (const { type } of agent.outputs) list(this.#producers, type.name, agent);
    }
  }

  consumersOf(type: string): readonly AgentDefinition[] {
    return this.#consumers.get(type) ?? NONE;
  }

  producersOf(type: string): readonly AgentDefinition[] {
    return this.#producers.get(type) ?? [];
  }

  /** The names of all agents that runs of `agent` can lead to. */
  downstreamOf(agent: AgentDefinition): Set<string> {
    const reached = new Set(this.#next(agent));
    for (const each of reached) for (const next of this.#next(each)) reached.add(next);
    return new Set([...reached].map(({ name }) => name));
  }

  /** Each group of agents that can keep triggering one another (Kosaraju's algorithm). */
  get cycles(): string[][] {
    if (this.#cycles) return this.#cycles;
    const placed = new Set<AgentDefinition>();
    this.#cycles = [];
    for (const root of this.#finishingOrder().reverse()) {
      if (placed.has(root)) continue;
      const group = [root];
      placed.add(root);
      for (const agent of group) {
        for (const previous of this.#previous(agent))
          if (!placed.has(previous) && placed.add(previous)) group.push(previous);
      }
      if (group.length > 1 || this.#next(root).includes(root))
        this.#cycles.push(group.map(({ name }) => name));
    }
    return this.#cycles;
  }

  #finishingOrder(): AgentDefinition[] {
    const finished: AgentDefinition[] = [];
    const seen = new Set<AgentDefinition>();
    const path: { agent?: AgentDefinition; rest: AgentDefinition[] }[] = [
      { rest: [...this.#agents] },
    ];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const agent = top.rest.pop();
      if (agent === undefined) {
        path.pop();
        if (top.agent) finished.push(top.agent);
      } else if (!seen.has(agent)) {
        seen.add(agent);
        path.push({ agent, rest: this.#next(agent) });
      }
    }
    return finished;
  }

  #next(agent: AgentDefinition): AgentDefinition[] {
    return agent.outputs.flatMap(({ type }) =>
      this.consumersOf(type.name).filter((next) => feeds(agent, type.name, next)),
    );
  }

  #previous(agent: AgentDefinition): AgentDefinition[] {
    return triggersOf(agent)
      .flatMap(({ types }) => types)
      .flatMap(({ name }) =>
        this.producersOf(name).filter((previous) => feeds(previous, name, agent)),
      );
  }
}

function feeds(producer: AgentDefinition, type: string, consumer: AgentDefinition): boolean {
  if (producer === consumer && consumer.preventSelfTrigger) return false;
  return consumer.subscriptions.some(
    ({ types, from }) =>
      types.some(({ name }) => name === type) && (from?.includes(producer.name) ?? true),
  );
}

function list(lists: Map<string, AgentDefinition[]>, type: string, agent: AgentDefinition): void {
  const agents = lists.get(type);
  if (!agents) lists.set(type, [agent]);
  else if (agents.at(-1) !== agent) agents.push(agent);
}

import {
  type AgentDefinition,
  tagsCanPass,
  takesAnyType,
  takesType,
  triggersOf,
} from "./definition.js";

/** Which agents can trigger which. */
export class Graph {
  /** Whether any subscription has `all`, `optional` or `only`. */
  readonly hasGathers: boolean;
  readonly #consumers: Map<string, AgentDefinition[]>;
  /** The agents that consume `AnyArtifact`. They are in each list of `#consumers` too. */
  readonly #consumersOfAny: AgentDefinition[];
  readonly #producers: Map<string, AgentDefinition[]>;
  /** By agent, the types of which a run makes at most one. */
  readonly #singleOutputs: Map<string, Set<string>>;
  readonly #agents: AgentDefinition[];
  #cycles: string[][] | undefined;
  #ranks: Map<string, number> | undefined;

  /** With `base`, `agents` come after its agents. It takes over that graph's tables, so `base` must not be used again. */
  constructor(agents: readonly AgentDefinition[], base?: Graph) {
    this.#agents = base ? base.#agents : [];
    this.#consumers = base ? base.#consumers : new Map();
    this.#consumersOfAny = base ? base.#consumersOfAny : [];
    this.#producers = base ? base.#producers : new Map();
    this.#singleOutputs = base ? base.#singleOutputs : new Map();
    this.hasGathers =
      base?.hasGathers || agents.some((agent) => triggersOf(agent).some(({ gather }) => gather));
    for (const agent of agents) {
      this.#agents.push(agent);
      this.#addConsumer(agent);
      this.#singleOutputs.set(agent.name, singleOutputsOf(agent));
      for (const { type } of agent.outputs) addOnce(this.#producers, type.name, agent);
    }
  }

  #addConsumer(agent: AgentDefinition): void {
    const triggers = triggersOf(agent);
    if (triggers.some(takesAnyType)) {
      for (const agents of [this.#consumersOfAny, ...this.#consumers.values()]) agents.push(agent);
      return;
    }
    for (const { name } of triggers.flatMap(({ types }) => types)) {
      if (!this.#consumers.has(name)) this.#consumers.set(name, [...this.#consumersOfAny]);
      addOnce(this.#consumers, name, agent);
    }
  }

  consumersOf(type: string): readonly AgentDefinition[] {
    return this.#consumers.get(type) ?? this.#consumersOfAny;
  }

  producersOf(type: string): readonly AgentDefinition[] {
    return this.#producers.get(type) ?? [];
  }

  /** Whether an agent declares `type` as an output, once and without `fanOut`. */
  makesOne(agent: string, type: string): boolean {
    return this.#singleOutputs.get(agent)?.has(type) === true;
  }

  /** An agent's place in the order of declaration. Any other producer comes after them all. */
  rankOf(agent: string): number {
    this.#ranks ??= new Map(this.#agents.map(({ name }, index) => [name, index]));
    return this.#ranks.get(agent) ?? this.#agents.length;
  }

  /** The names of all agents that runs of `agent` can lead to. */
  downstreamOf(agent: AgentDefinition): Set<string> {
    const reached = new Set(this.#successors(agent));
    for (const each of reached) for (const next of this.#successors(each)) reached.add(next);
    return new Set([...reached].map(({ name }) => name));
  }

  /** A quick test. It is `false` only for an agent that is on no cycle. */
  mayBeOnCycle(agent: AgentDefinition): boolean {
    return (
      agent.outputs.some(({ type }) => this.consumersOf(type.name).length > 0) &&
      triggersOf(agent).some(
        (each) =>
          takesAnyType(each) || each.types.some(({ name }) => this.producersOf(name).length > 0),
      )
    );
  }

  /** Each group of agents that can keep triggering one another (Kosaraju's algorithm). */
  get cycles(): string[][] {
    if (this.#cycles) return this.#cycles;
    const grouped = new Set<AgentDefinition>();
    this.#cycles = [];
    for (const root of this.#postOrder().reverse()) {
      if (grouped.has(root)) continue;
      const group = [root];
      grouped.add(root);
      for (const agent of group) {
        for (const previous of this.#predecessors(agent)) {
          if (grouped.has(previous)) continue;
          grouped.add(previous);
          group.push(previous);
        }
      }
      if (group.length > 1 || this.#successors(root).includes(root))
        this.#cycles.push(group.map(({ name }) => name));
    }
    return this.#cycles;
  }

  /** The agents in depth-first post-order. A loop, not recursion, so that a long chain cannot overflow the stack. */
  #postOrder(): AgentDefinition[] {
    const finished: AgentDefinition[] = [];
    const seen = new Set<AgentDefinition>();
    const path: { agent?: AgentDefinition; unvisited: AgentDefinition[] }[] = [
      { unvisited: [...this.#agents] },
    ];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const agent = top.unvisited.pop();
      if (agent === undefined) {
        path.pop();
        if (top.agent) finished.push(top.agent);
      } else if (!seen.has(agent)) {
        seen.add(agent);
        path.push({ agent, unvisited: this.#successors(agent) });
      }
    }
    return finished;
  }

  #successors(agent: AgentDefinition): AgentDefinition[] {
    return agent.outputs.flatMap(({ type }) =>
      this.consumersOf(type.name).filter((next) => canTrigger(agent, type.name, next)),
    );
  }

  #predecessors(agent: AgentDefinition): AgentDefinition[] {
    return triggersOf(agent)
      .flatMap(({ typeByName }) => [...typeByName.keys()])
      .flatMap((name) =>
        this.producersOf(name).filter((previous) => canTrigger(previous, name, agent)),
      );
  }
}

function singleOutputsOf({ outputs }: AgentDefinition): Set<string> {
  const single = outputs.filter(
    (output) =>
      !output.fanOut &&
      outputs.every((each) => each === output || each.type.name !== output.type.name),
  );
  return new Set(single.map(({ type }) => type.name));
}

function canTrigger(producer: AgentDefinition, type: string, consumer: AgentDefinition): boolean {
  if (producer === consumer && consumer.preventSelfTrigger) return false;
  return consumer.subscriptions.some(
    (each) =>
      takesType(each, type) &&
      (each.from?.includes(producer.name) ?? true) &&
      tagsCanPass(each, producer, type),
  );
}

/** Agents are added one after another, so a duplicate can only be the last entry. */
function addOnce(
  lists: Map<string, AgentDefinition[]>,
  type: string,
  agent: AgentDefinition,
): void {
  const agents = lists.get(type);
  if (!agents) lists.set(type, [agent]);
  else if (agents.at(-1) !== agent) agents.push(agent);
}

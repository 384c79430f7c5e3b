import { type AgentDefinition, type Subscription, subscriptionOf } from "../agent/definition.js";
import { sourcesOf } from "../agent/gate-sources.js";
import { Graph } from "../agent/graph.js";
import { EXTERNAL } from "../board/artifact.js";
import { invalidArgument, suggest } from "../board/check.js";
import { FlockError, show } from "../board/errors.js";
import type { FlockType } from "../board/type.js";
import { WorkflowError } from "../board/workflow-error.js";

/** A flock's agents and types, and what follows from them. The analysis is redone once per change, on demand. */
export class Roster {
  readonly agents = new Map<string, AgentDefinition>();
  readonly types = new Map<string, FlockType>([[WorkflowError.name, WorkflowError]]);
  /** The names of long-lived producers, which share the agents' name space. */
  readonly sources = new Set<string>();
  #graph: Graph | undefined;
  #looping: Set<string> | undefined;
  readonly #gateSources = new WeakMap<Subscription, { graph: Graph; types: readonly string[] }>();

  get graph(): Graph {
    this.#graph ??= new Graph([...this.agents.values()]);
    return this.#graph;
  }

  checkFree(name: string): void {
    if (name !== EXTERNAL && !this.agents.has(name) && !this.sources.has(name)) return;
    const reason = name === EXTERNAL ? "stands for the host application" : "is taken";
    throw new FlockError(
      "invalid_definition",
      `The name "${name}" ${reason}. Give each agent and source a name of its own.`,
    );
  }

  define(agent: AgentDefinition): void {
    const types = [
      ...agent.subscriptions.flatMap(({ types }) => types),
      ...agent.outputs.map(({ type }) => type),
    ];
    for (const type of types) this.register(type);
    this.agents.set(agent.name, agent);
    this.#forget();
  }

  remove(name: string): void {
    this.agents.delete(name);
    this.#forget();
  }

  register(type: FlockType): void {
    const known = this.types.get(type.name);
    if (known === undefined) this.types.set(type.name, type);
    else if (known !== type) {
      throw invalidArgument(
        `Two different types are named "${type.name}". Declare it once and import it, or rename one.`,
      );
    }
  }

  /** The agent of this name, or an error that lists the names there are. */
  require(name: string): AgentDefinition {
    const agent = this.agents.get(name);
    if (agent) return agent;
    throw new FlockError(
      "not_found",
      `This flock has no agent ${show(name)}. ${suggest(String(name), [...this.agents.keys()])}`,
      { retryable: false },
    );
  }

  subscription(agent: string, key: string | null): Subscription | undefined {
    const definition = this.agents.get(agent);
    return definition && subscriptionOf(definition, key);
  }

  /** Whether stored work still has its agent and subscription. */
  declares({ agent, subscription }: { agent: string; subscription: string | null }): boolean {
    return subscription === null
      ? this.agents.has(agent)
      : this.subscription(agent, subscription) !== undefined;
  }

  isOnCycle(agent: string): boolean {
    this.#looping ??= new Set(this.graph.cycles.flat());
    return this.#looping.has(agent);
  }

  /** A gate keeps its sources when a producer is removed: what that producer made is still on its way. */
  sourcesOf(agent: AgentDefinition, subscription: Subscription): readonly string[] {
    if (subscription.gate?.pair !== "source" || subscription.gate.by) return [];
    const { graph } = this;
    const known = this.#gateSources.get(subscription);
    if (known?.graph === graph) return known.types;
    const found = sourcesOf(graph, agent, subscription);
    const types = found.length > 0 ? found : (known?.types ?? found);
    this.#gateSources.set(subscription, { graph, types });
    return types;
  }

  #forget(): void {
    this.#graph = undefined;
    this.#looping = undefined;
  }
}

import { type Artifact, EXTERNAL, type StoredArtifact } from "../board/artifact.js";
import { invalidArgument, suggest } from "../board/check.js";
import { FlockError, showName } from "../board/errors.js";
import { readArtifact } from "../board/read.js";
import type { FlockType } from "../board/type.js";
import { isWorkflowError, WorkflowError } from "../board/workflow-error.js";
import {
  type AgentDefinition,
  type Subscription,
  subscriptionOf,
  takesAnyType,
  triggersOf,
} from "./definition.js";
import { describeAgent, describeType, type FlockDescription } from "./describe.js";
import { sourcesOf } from "./gate-sources.js";
import { GatherPaths } from "./gather-paths.js";
import { Graph } from "./graph.js";
import { warningsOf } from "./warnings.js";

/** A flock's agents and types, and what follows from them. The analysis is redone once per change, on demand. */
export class AgentRegistry {
  readonly agents = new Map<string, AgentDefinition>();
  readonly types = new Map<string, FlockType>([[WorkflowError.name, WorkflowError]]);
  /** The names given to `flock.source()`, which share the agents' name space. */
  readonly sourceNames = new Set<string>();
  /** The names of the agents that have a schedule. */
  readonly scheduled = new Set<string>();
  /** Set for `Flock.singleton()`, whose modules run more than once: a name that is declared again is replaced. */
  allowsRedeclaration = false;
  readonly #replacedTypes = new WeakSet<FlockType>();
  #graph: Graph | undefined;
  /** The agents that are not in `#graph` yet. Adding them costs less than a new analysis. */
  readonly #added = new Map<string, AgentDefinition>();
  #looping: Set<string> | undefined;
  readonly #paths = new Map<Subscription, GatherPaths | undefined>();
  readonly #gateSources = new WeakMap<Subscription, { graph: Graph; types: readonly string[] }>();

  /** `onChange` is called when an agent is added, redefined or removed. */
  constructor(private readonly onChange: () => void) {}

  get graph(): Graph {
    return this.#graph && this.#added.size === 0 ? this.#graph : this.#analyse();
  }

  #analyse(): Graph {
    const added = [...(this.#graph ? this.#added : this.agents).values()];
    const graph = new Graph(added, this.#graph);
    if (added.some((agent) => graph.mayBeOnCycle(agent))) this.#looping = undefined;
    this.#added.clear();
    this.#graph = graph;
    return graph;
  }

  checkFree(name: string): void {
    if (name !== EXTERNAL && !this.agents.has(name) && !this.sourceNames.has(name)) return;
    const reason = name === EXTERNAL ? "stands for the host application" : "is taken";
    throw new FlockError(
      "invalid_definition",
      `The name "${name}" ${reason}. Give each agent and source a name of its own.`,
    );
  }

  define(agent: AgentDefinition): void {
    const types = [
      ...agent.subscriptions.flatMap((each) => (takesAnyType(each) ? [] : each.types)),
      ...agent.outputs.map(({ type }) => type),
    ];
    for (const type of types) this.register(type);
    const { name } = agent;
    if (this.agents.has(name) && !this.#added.has(name)) this.#forgetGraph();
    this.#added.set(name, agent);
    this.agents.set(name, agent);
    this.scheduled[agent.schedule ? "add" : "delete"](name);
    this.#changed();
  }

  remove(name: string): void {
    this.agents.delete(name);
    this.scheduled.delete(name);
    if (!this.#added.delete(name)) this.#forgetGraph();
    this.#changed();
  }

  register(type: FlockType): void {
    const known = this.types.get(type.name);
    if (known === undefined) this.types.set(type.name, type);
    else if (known !== type && !isWorkflowError(type)) this.#replaceType(known, type);
  }

  /** A type that was replaced stays usable, as another bundle may still hold it, but does not come back. */
  #replaceType(known: FlockType, type: FlockType): void {
    if (!this.allowsRedeclaration || isWorkflowError(known)) {
      throw invalidArgument(
        `Two different types are named "${type.name}". Declare it once and import it, or rename one. If a hot reload declared it again, use Flock.singleton().`,
      );
    }
    if (this.#replacedTypes.has(type)) return;
    this.#replacedTypes.add(known);
    this.types.set(type.name, type);
  }

  /** The agent of this name, or an error that lists the names there are. */
  require(name: string): AgentDefinition {
    const agent = this.agents.get(name);
    if (agent) return agent;
    throw new FlockError(
      "not_found",
      `This flock has no agent ${showName(name)}. ${suggest(String(name), [...this.agents.keys()])}`,
      { retryable: false },
    );
  }

  subscription(agent: string, key: string | null): Subscription | undefined {
    const definition = this.agents.get(agent);
    return definition && subscriptionOf(definition, key);
  }

  /** Whether stored work still has its agent and subscription. */
  declares({ agent, subscription }: { agent: string; subscription: string | null }): boolean {
    const definition = this.agents.get(agent);
    if (!definition) return false;
    return subscription === null || subscriptionOf(definition, subscription) !== undefined;
  }

  /** Copies of artifacts, with their payloads checked and migrated for the types declared now. */
  read(artifacts: readonly StoredArtifact[]): Artifact[] {
    return artifacts.map((artifact) => readArtifact(artifact, this.types.get(artifact.type)));
  }

  /** Like `read`, but gives nothing for a payload that does not fit its type. */
  tryRead(artifact: StoredArtifact): Artifact | undefined {
    try {
      return readArtifact(artifact, this.types.get(artifact.type));
    } catch {
      return undefined;
    }
  }

  /** `defaultModel` is the model of agents without a handler, unless the flock has an engine. */
  describe(defaultModel: string | undefined): FlockDescription {
    const agents = [...this.agents.values()];
    const producers = new Set([EXTERNAL, ...this.agents.keys(), ...this.sourceNames]);
    return {
      agents: agents.map((agent) =>
        describeAgent(agent, defaultModel, (each) => this.gateSourcesOf(agent, each)),
      ),
      types: [...this.types.values()].map(describeType),
      warnings: warningsOf(this, producers),
    };
  }

  isOnCycle(agent: string): boolean {
    const { graph } = this;
    this.#looping ??= new Set(graph.cycles.flat());
    return this.#looping.has(agent);
  }

  /** A gate keeps its sources when a producer is removed: what that producer made is still on its way. */
  gateSourcesOf(agent: AgentDefinition, subscription: Subscription): readonly string[] {
    if (subscription.gate?.pair !== "source" || subscription.gate.by) return [];
    const { graph } = this;
    const known = this.#gateSources.get(subscription);
    if (known?.graph === graph) return known.types;
    const found = sourcesOf(graph, agent, subscription);
    const types = found.length > 0 ? found : (known?.types ?? found);
    this.#gateSources.set(subscription, { graph, types });
    return types;
  }

  /** What can lead to the types of a gather, or of a gate that pairs by source. `undefined` for any other subscription. */
  pathsOf(subscription: Subscription): GatherPaths | undefined {
    if (!this.#paths.has(subscription)) {
      const { types, gather } = subscription;
      const agent = this.graph
        .consumersOf((types[0] as FlockType).name)
        .find((each) => triggersOf(each).includes(subscription));
      const anchors = agent && (gather ? [gather.anchor] : this.gateSourcesOf(agent, subscription));
      const anchored = agent && anchors?.length ? { agent, subscription, anchors } : undefined;
      this.#paths.set(subscription, anchored && new GatherPaths(this.graph, anchored));
    }
    return this.#paths.get(subscription);
  }

  #forgetGraph(): void {
    this.#graph = undefined;
    this.#looping = undefined;
  }

  #changed(): void {
    this.#paths.clear();
    this.onChange();
  }
}

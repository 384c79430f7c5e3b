import type { AgentDefinition, Subscription } from "../../agent/definition.js";
import type { Graph } from "../../agent/graph.js";
import { Matcher, type Outcomes } from "../../match/matcher.js";
import type { Roster } from "../roster.js";
import { type CatchUp, Station } from "./station.js";

/** The matchers of a flock, each made when its subscription gets its first delivery. */
export class Stations {
  readonly #all = new Map<Subscription, Station>();
  /** Those whose windows are counted in artifacts, which every commit can close. */
  readonly #counting = new Set<Station>();
  readonly #roster: Roster;
  readonly #outcomes: Outcomes;
  readonly #catchUp: CatchUp;
  #graph: Graph | undefined;

  constructor(roster: Roster, outcomes: Outcomes, catchUp: CatchUp) {
    this.#catchUp = catchUp;
    this.#roster = roster;
    this.#outcomes = outcomes;
  }

  [Symbol.iterator](): Iterator<Station> {
    return this.#all.values();
  }

  get countsArtifacts(): boolean {
    return this.#counting.size > 0;
  }

  find(subscription: Subscription): Station | undefined {
    return this.#all.get(subscription);
  }

  of(agent: AgentDefinition, subscription: Subscription): Station {
    if (this.#graph !== this.#roster.graph) this.#followGraph();
    return this.#all.get(subscription) ?? this.#create(agent, subscription);
  }

  /** Closes the count windows that the board has moved past. */
  advanceTo(seq: number): void {
    for (const station of this.#counting) {
      station.matcher.advance(0, seq);
      station.arm();
    }
  }

  /** Runs partial batches, but not those that one further upstream may still add to. Says whether there were any. */
  flush(): boolean {
    const partial = [...this].filter(({ matcher }) => matcher.partialBatches > 0);
    const { graph, agents } = this.#roster;
    const reach = new Map(
      partial.map(({ agent }) => [agent, graph.downstreamOf(agents.get(agent) as AgentDefinition)]),
    );
    const feeds = (from: string, to: string) => reach.get(from)?.has(to) === true;
    const first = partial.filter(
      ({ agent }) =>
        !partial.some((other) => feeds(other.agent, agent) && !feeds(agent, other.agent)),
    );
    for (const station of first) {
      station.matcher.flush();
      station.arm();
    }
    return first.length > 0;
  }

  delete(station: Station): void {
    station.disarm();
    this.#all.delete(station.matcher.subscription);
    this.#counting.delete(station);
  }

  #create(agent: AgentDefinition, subscription: Subscription): Station {
    const station = new Station(
      agent.name,
      new Matcher(subscription, this.#roster.sourcesOf(agent, subscription), this.#outcomes),
      this.#catchUp,
    );
    this.#all.set(subscription, station);
    if (subscription.gate?.withinArtifacts) this.#counting.add(station);
    return station;
  }

  /** New agents can give a gate other sources; what it holds is then sorted anew. */
  #followGraph(): void {
    this.#graph = this.#roster.graph;
    for (const station of [...this]) {
      const { subscription, sources } = station.matcher;
      const agent = this.#roster.agents.get(station.agent);
      if (!agent || this.#roster.sourcesOf(agent, subscription).join() === sources.join()) continue;
      this.delete(station);
      const next = this.#create(agent, subscription);
      for (const delivery of station.matcher.held().sort((a, b) => a.artifact.seq - b.artifact.seq))
        next.offer(delivery);
    }
  }
}

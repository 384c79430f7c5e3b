import type { AgentDefinition, Subscription } from "../../agent/definition.js";
import type { Graph } from "../../agent/graph.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { Matcher, type Outcomes } from "../../match/matcher.js";
import type { Exhaustion } from "./exhaustion.js";
import { TimedMatcher } from "./timed-matcher.js";

interface Parts {
  readonly registry: AgentRegistry;
  readonly outcomes: Outcomes;
  readonly exhaustion: Exhaustion;
  /** A promise to wait for if commits made by now may not have reached the matchers yet. */
  catchUp(): Promise<void> | undefined;
}

/** The matchers of a flock. Each is made when its subscription gets its first delivery. */
export class TimedMatchers {
  readonly #bySubscription = new Map<Subscription, TimedMatcher>();
  /** Those whose windows are counted in artifacts, and which any commit can therefore close. */
  readonly withCountWindow = new Set<TimedMatcher>();
  #graph: Graph | undefined;

  constructor(private readonly parts: Parts) {}

  [Symbol.iterator](): Iterator<TimedMatcher> {
    return this.#bySubscription.values();
  }

  find(subscription: Subscription): TimedMatcher | undefined {
    return this.#bySubscription.get(subscription);
  }

  of(agent: AgentDefinition, subscription: Subscription): TimedMatcher {
    if (this.#graph !== this.parts.registry.graph) this.#regroup();
    return this.#bySubscription.get(subscription) ?? this.#create(agent, subscription);
  }

  ofAgent(agent: string): TimedMatcher[] {
    return [...this].filter((timed) => timed.agent === agent);
  }

  /** Closes the count windows that the board has moved past. */
  advanceTo(seq: number): void {
    for (const timed of this.withCountWindow) {
      timed.matcher.advance(0, seq);
      timed.updateAlarm();
    }
  }

  agentsWithPartialBatches(): string[] {
    return [...this].flatMap(({ agent, matcher }) => (matcher.partialBatches > 0 ? agent : []));
  }

  /** Runs the partial batches of these agents. */
  flush(agents: readonly string[]): void {
    for (const timed of [...this]) {
      if (!agents.includes(timed.agent)) continue;
      timed.matcher.flush();
      timed.updateAlarm();
    }
  }

  delete(timed: TimedMatcher): void {
    timed.cancelAlarm();
    this.parts.exhaustion.unwatch(timed);
    this.#bySubscription.delete(timed.matcher.subscription);
    this.withCountWindow.delete(timed);
  }

  #create(agent: AgentDefinition, subscription: Subscription): TimedMatcher {
    const { registry, outcomes, exhaustion, catchUp } = this.parts;
    const sources = registry.gateSourcesOf(agent, subscription);
    const matcher = new Matcher(subscription, sources, outcomes);
    const timed = new TimedMatcher(agent.name, matcher, {
      catchUp,
      onExpired(expired) {
        exhaustion.onMatcherChanged(expired);
        exhaustion.judge();
      },
    });
    exhaustion.watch(timed);
    this.#bySubscription.set(subscription, timed);
    if (subscription.gate?.withinArtifacts) this.withCountWindow.add(timed);
    return timed;
  }

  /** New agents can give a gate other source types. What waits in it is then sorted into groups again. */
  #regroup(): void {
    const { registry } = this.parts;
    this.#graph = registry.graph;
    for (const timed of [...this]) {
      const { subscription, sources } = timed.matcher;
      const agent = registry.agents.get(timed.agent);
      if (!agent || registry.gateSourcesOf(agent, subscription).join() === sources.join()) continue;
      this.delete(timed);
      const next = this.#create(agent, subscription);
      for (const delivery of timed.matcher.held().sort((a, b) => a.artifact.seq - b.artifact.seq))
        next.offer(delivery);
    }
  }
}

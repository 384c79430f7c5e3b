import type { AgentDefinition, Subscription } from "../../agent/definition.js";
import type { Graph } from "../../agent/graph.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { Delivery } from "../../board/work.js";
import { type Collection, Matcher, type Outcomes } from "../../match/matcher.js";
import { setAlarm } from "../../util/alarm.js";

interface Parts {
  readonly registry: AgentRegistry;
  readonly outcomes: Outcomes;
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
    this.#bySubscription.delete(timed.matcher.subscription);
    this.withCountWindow.delete(timed);
  }

  #create(agent: AgentDefinition, subscription: Subscription): TimedMatcher {
    const { registry, outcomes, catchUp } = this.parts;
    const sources = registry.gateSourcesOf(agent, subscription);
    const matcher = new Matcher(subscription, sources, outcomes);
    const timed = new TimedMatcher(agent.name, matcher, catchUp);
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

/** A matcher, which knows no clock, with an alarm for its next deadline. */
export class TimedMatcher {
  readonly #hasDeadlines: boolean;
  #alarm: { at: number; keepAlive: boolean; cancel(): void } | undefined;

  constructor(
    readonly agent: string,
    readonly matcher: Matcher,
    private readonly catchUp: Parts["catchUp"],
  ) {
    const { gate, batch } = matcher.subscription;
    this.#hasDeadlines = (gate?.withinMs ?? batch?.timeoutMs) !== undefined;
  }

  offer(delivery: Delivery, collected?: (collection: Collection) => void): void {
    this.matcher.offer(delivery, collected);
    if (this.#hasDeadlines) this.updateAlarm();
  }

  /** Call after anything that changes the matcher. Only a batch, which has work to run, keeps the process alive. */
  updateAlarm(): void {
    const { deadline, batchDeadline } = this.matcher;
    const keepAlive = batchDeadline !== Infinity;
    // An alarm that rings early does no harm, so it need not be moved to a later time.
    const alarm = this.#alarm;
    if (deadline !== Infinity && alarm && alarm.at <= deadline && alarm.keepAlive === keepAlive)
      return;
    this.cancelAlarm();
    if (deadline === Infinity) return;
    const cancel = setAlarm(deadline, () => this.#onAlarm(), keepAlive);
    this.#alarm = { at: deadline, keepAlive, cancel };
  }

  cancelAlarm(): void {
    this.#alarm?.cancel();
    this.#alarm = undefined;
  }

  /** Ends the windows and batches whose time has run out by `now`. */
  expire(now = Date.now()): void {
    this.cancelAlarm();
    this.matcher.advance(now, 0);
    this.updateAlarm();
  }

  /** A partner that another process committed in time still counts, however late this process reads it. */
  #onAlarm(): void {
    const now = Date.now();
    const behind = this.catchUp();
    const alarm = this.#alarm;
    const expire = () => alarm === this.#alarm && this.expire(now);
    if (behind) behind.then(expire, expire);
    else expire();
  }
}

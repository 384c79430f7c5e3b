import { type AgentDefinition, type Subscription, subscriptionOf } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { hiddenFor } from "../../board/visibility.js";
import type { Delivery } from "../../board/work.js";
import type { Collection } from "../../match/matcher.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { Change } from "../../store/change.js";
import { UNFILTERED } from "../../store/cluster.js";
import { withdrawsDeliveries } from "../commit/records.js";
import type { Router, Routes } from "../commit/router.js";
import type { Exhaustion } from "./exhaustion.js";
import type { FlockHooks } from "./flock-hooks.js";
import type { MatchOutcomes } from "./match-outcomes.js";
import { PostponedDeliveries } from "./postponed.js";
import type { TimedMatcher } from "./timed-matcher.js";
import type { TimedMatchers } from "./timed-matchers.js";

interface Parts {
  readonly registry: AgentRegistry;
  readonly router: Router;
  readonly flockHooks: FlockHooks;
  readonly matchers: TimedMatchers;
  readonly outcomes: MatchOutcomes;
  readonly exhaustion: Exhaustion;
  readonly limits: Limits;
  leads(agent: string): boolean;
  leavesToOthers(artifact: StoredArtifact): boolean;
  /** A delivery now waits for something else, which no commit shows. */
  onMoved(delivery: Delivery): void;
}

const bySeq = (a: Delivery, b: Delivery) => a.artifact.seq - b.artifact.seq;

/** Takes open deliveries, new or recovered, through embargoes and flock hooks to their matchers. */
export class Deliveries {
  readonly #postponed = new PostponedDeliveries((delivery) => this.deliver(delivery));

  constructor(private readonly parts: Parts) {}

  onCommitted(change: Change): void {
    const { artifacts, open, settle } = change;
    const { matchers, flockHooks, exhaustion } = this.parts;
    if (exhaustion.isOn) exhaustion.onCommitted(change);
    if (settle && withdrawsDeliveries(change)) this.#withdraw(settle);
    for (let index = 0; open && index < open.length; index++) this.#take(open[index] as Delivery);
    if (exhaustion.isOn) exhaustion.judge();
    const seq = artifacts?.[artifacts.length - 1]?.seq;
    if (seq === undefined) return;
    if (flockHooks.hasSchedulingHooks) this.#advanceAfterHooks(seq);
    else if (matchers.withCountWindow.size > 0) matchers.advanceTo(seq);
  }

  /** The deliveries of a change are still in line for the hooks, and must reach their windows first. */
  #advanceAfterHooks(seq: number): void {
    this.parts.flockHooks.enqueue(() => this.parts.matchers.advanceTo(seq));
  }

  /** Takes up a delivery, if this process leads its agent. */
  deliver(delivery: Delivery): void {
    this.#take(delivery);
    this.parts.exhaustion.judge();
  }

  #take(delivery: Delivery): void {
    const { registry, flockHooks, leads, leavesToOthers } = this.parts;
    if (!leads(delivery.agent)) return;
    const agent = registry.agents.get(delivery.agent);
    const isUnfiltered = delivery.subscription?.[0] === UNFILTERED;
    const key = isUnfiltered ? (delivery.subscription as string).slice(1) : delivery.subscription;
    const subscription = agent && subscriptionOf(agent, key);
    if (!agent || agent.schedule || leavesToOthers(delivery.artifact))
      this.#postponed.add(delivery, "stranded");
    else if (delivery.subscription === null) this.#route(agent, delivery);
    else if (isUnfiltered && subscription) this.#route(agent, delivery, subscription);
    // The agent's identity may have changed since the routing. What it may no longer see is kept for later.
    else if (!subscription || hiddenFor(delivery.artifact.visibility, agent) === Infinity)
      this.#postponed.add(delivery, "stranded");
    else if (flockHooks.hasSchedulingHooks) this.#askHooksAndMatch(agent, subscription, delivery);
    else this.#match(agent, subscription, delivery);
  }

  /** Tries the deferred or the stranded deliveries again now. */
  retryPostponed(kind: "deferred" | "stranded"): void {
    // A deferred delivery without a time is one that the hooks are being asked about.
    const due = [...this.#postponed.values()].filter(
      (each) => each.kind === kind && (kind === "stranded" || each.until !== undefined),
    );
    for (const delivery of due.map((each) => each.delivery).sort(bySeq))
      this.#postponed.resume(delivery);
    // Stranded work is tried again when the agents have changed, which also changes what gathers wait for.
    this.parts.exhaustion.judge();
  }

  /** Sets aside what waits for a removed agent, until it is dropped or a new agent of that name takes it over. */
  strand(agent: string): void {
    const inMatchers = this.parts.matchers.ofAgent(agent).flatMap(({ matcher }) => matcher.held());
    const postponed = [...this.#postponed.values()].flatMap(({ delivery }) =>
      delivery.agent === agent ? delivery : [],
    );
    this.forget(agent);
    for (const delivery of [...inMatchers, ...postponed].sort(bySeq))
      this.#postponed.add(delivery, "stranded");
  }

  /** Forgets the deliveries of an agent, or of all agents. In the store they stay open. */
  forget(agent?: string): void {
    const { matchers } = this.parts;
    for (const timed of agent === undefined ? matchers : matchers.ofAgent(agent))
      matchers.delete(timed);
    for (const { delivery } of this.#postponed.values())
      if ((agent ?? delivery.agent) === delivery.agent) this.#postponed.remove(delivery);
  }

  get waitingCount(): number {
    const inMatchers = [...this.parts.matchers].reduce((sum, each) => sum + each.matcher.groups, 0);
    return inMatchers + this.#postponed.size;
  }

  /** Everything that waits, or only the waits that include one of `deliveries`. */
  *waiting(deliveries?: readonly Delivery[]): Generator<Waiting> {
    const postponed =
      deliveries?.flatMap((delivery) => this.#postponed.get(delivery) ?? []) ??
      this.#postponed.values();
    if (deliveries) {
      for (const [{ agent, matcher }, own] of this.#byMatcher(deliveries))
        yield* matcher.waiting(agent, own);
    } else {
      for (const { agent, matcher } of this.parts.matchers) yield* matcher.waiting(agent);
    }
    for (const { delivery, kind, until } of postponed)
      yield waitingOf(delivery.agent, kind, [delivery.artifact], { until });
  }

  #byMatcher(deliveries: readonly Delivery[]): Map<TimedMatcher, Delivery[]> {
    const { registry, matchers } = this.parts;
    const grouped = new Map<TimedMatcher, Delivery[]>();
    for (const delivery of deliveries) {
      const subscription = registry.subscription(delivery.agent, delivery.subscription);
      const timed = subscription && !this.#postponed.get(delivery) && matchers.find(subscription);
      if (!timed) continue;
      if (grouped.has(timed)) grouped.get(timed)?.push(delivery);
      else grouped.set(timed, [delivery]);
    }
    return grouped;
  }

  /** Routes an artifact that the agent's filters have not seen: it was under embargo, or another process published it. */
  #route(agent: AgentDefinition, delivery: Delivery, only?: Subscription): void {
    const { router, outcomes } = this.parts;
    const error = router.errorOf(delivery);
    if (error) {
      outcomes.fail([delivery], error);
    } else if (delivery.at > Date.now()) {
      this.#postponed.add(delivery, "embargo", delivery.at);
    } else {
      const routes: Routes = { open: undefined, queue: undefined };
      router.routeTo(agent, delivery.artifact, delivery.at, routes, only);
      const thrown = routes.open?.[0] && router.errorOf(routes.open[0]);
      if (thrown) outcomes.fail([delivery], thrown);
      else outcomes.commit({ settle: [delivery], ...routes });
    }
  }

  #askHooksAndMatch(agent: AgentDefinition, subscription: Subscription, delivery: Delivery): void {
    const { flockHooks, outcomes, matchers, exhaustion, onMoved } = this.parts;
    this.#postponed.add(delivery, "deferred");
    flockHooks.enqueue(async () => {
      const decision = await flockHooks
        .beforeSchedule(delivery)
        .catch((thrown: unknown) => ({ thrown }));
      // It may have been cancelled while the hooks were asked.
      if (!this.#postponed.remove(delivery)) return;
      if (decision === "skip") return outcomes.drop([delivery], "skipped");
      if (typeof decision === "object") return outcomes.fail([delivery], decision.thrown);
      if (typeof decision === "number")
        return this.#postponed.add(delivery, "deferred", Date.now() + decision);
      let collection: Collection | undefined;
      this.#match(agent, subscription, delivery, (collected) => {
        collection = collected;
      });
      exhaustion.judge();
      onMoved(delivery);
      if (collection && (await flockHooks.collect(delivery, collection)) === "flush") {
        collection.flush();
        matchers.of(agent, subscription).updateAlarm();
      }
    });
  }

  #match(
    agent: AgentDefinition,
    subscription: Subscription,
    delivery: Delivery,
    collected?: (collection: Collection) => void,
  ): void {
    const { limits, matchers, outcomes } = this.parts;
    const timed = matchers.of(agent, subscription);
    if (timed.matcher.size < limits.waitingArtifacts || timed.matcher.isRelievedBy(delivery)) {
      timed.offer(delivery, collected);
      if (timed.matcher.isJudged) this.parts.exhaustion.onMatcherChanged(timed);
    } else {
      const problem = `Too many artifacts wait for agent "${agent.name}"`;
      outcomes.fail([delivery], limitExceeded(problem, "waitingArtifacts", limits));
    }
  }

  #withdraw(deliveries: readonly Delivery[]): void {
    for (const [timed, own] of this.#byMatcher(deliveries)) {
      for (const partner of timed.matcher.remove(own)) this.parts.onMoved(partner);
      timed.updateAlarm();
    }
    for (const delivery of deliveries) this.#postponed.remove(delivery);
  }
}

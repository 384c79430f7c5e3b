import { type AgentDefinition, type Subscription, subscriptionOf } from "../../agent/definition.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { limitExceeded } from "../../board/limits.js";
import { hiddenFor } from "../../board/visibility.js";
import type { Delivery } from "../../board/work.js";
import type { Collection } from "../../match/matcher.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { Change } from "../../store/change.js";
import type { Runtime } from "../runtime.js";
import { type Held, Holds } from "./holds.js";
import { type Routes, routeTo, routingErrors } from "./route.js";
import { Settler } from "./settler.js";
import type { Station } from "./station.js";
import { Stations } from "./stations.js";

/** The drops that no matcher makes, and so has to be told of. */
const WITHDRAWN: readonly unknown[] = ["cancelled", "removed"];

/** Takes open deliveries through embargo, components and matchers, whether they are new or recovered. */
export class Intake {
  readonly stations: Stations;
  readonly #runtime: Runtime;
  readonly #settler: Settler;
  readonly #holds = new Holds((delivery) => this.accept(delivery));

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#settler = new Settler(runtime);
    this.stations = new Stations(runtime.roster, this.#settler, () =>
      runtime.coordination.observed()?.then(() => runtime.components.drained()),
    );
  }

  /** Follows a committed change, for the agents that this process leads. */
  observe({ artifacts, open, settle, drops }: Change): void {
    if (settle && drops && WITHDRAWN.includes(drops[0]?.reason)) this.#withdraw(settle);
    for (let index = 0; open && index < open.length; index++) this.accept(open[index] as Delivery);
    if (
      artifacts?.length &&
      (this.stations.countsArtifacts || this.#runtime.components.watchScheduling)
    ) {
      this.#advanceTo((artifacts.at(-1) as StoredArtifact).seq);
    }
  }

  accept(delivery: Delivery): void {
    const { roster, components, coordination } = this.#runtime;
    if (!coordination.leads(delivery.agent)) return;
    const agent = roster.agents.get(delivery.agent);
    const subscription = agent && subscriptionOf(agent, delivery.subscription);
    if (!agent || agent.schedule) this.#holds.add(delivery, "stranded");
    else if (delivery.subscription === null) this.#examine(agent, delivery);
    // Its identity may have changed since: what it may not see, it neither gets nor loses.
    else if (!subscription || hiddenFor(delivery.artifact.visibility, agent) === Infinity)
      this.#holds.add(delivery, "stranded");
    else if (components.watchScheduling) this.#ask(agent, subscription, delivery);
    else this.#offer(agent, subscription, delivery);
  }

  /** Tries held deliveries of one kind again, ahead of their time. */
  askAgain(kind: Held["kind"] = "deferred"): void {
    const due = [...this.#holds.values()].filter(
      (held) => held.kind === kind && (kind === "stranded" || held.until !== undefined),
    );
    due.sort((a, b) => a.delivery.artifact.seq - b.delivery.artifact.seq);
    for (const { delivery } of due) this.#holds.release(delivery);
  }

  /** Sets aside what waits for a removed agent, until it is dropped or a new agent of that name takes it over. */
  strand(agent: string): void {
    const inMatchers = [...this.stations].flatMap((station) =>
      station.agent === agent ? station.matcher.held() : [],
    );
    const held = [...this.#holds.values()].flatMap(({ delivery }) =>
      delivery.agent === agent ? delivery : [],
    );
    this.forget(agent);
    for (const delivery of [...inMatchers, ...held].sort((a, b) => a.artifact.seq - b.artifact.seq))
      this.#holds.add(delivery, "stranded");
  }

  /** Lets go of the deliveries of an agent, or of all agents. In the store they stay open. */
  forget(agent?: string): void {
    for (const station of this.stations)
      if ((agent ?? station.agent) === station.agent) this.stations.delete(station);
    for (const { delivery } of this.#holds.values())
      if ((agent ?? delivery.agent) === delivery.agent) this.#holds.remove(delivery);
  }

  get waitingCount(): number {
    return [...this.stations].reduce((sum, { matcher }) => sum + matcher.groups, this.#holds.size);
  }

  /** Everything that waits, or the waits that hold one of `deliveries`. */
  *waiting(deliveries?: readonly Delivery[]): Generator<Waiting> {
    const held =
      deliveries?.flatMap((delivery) => this.#holds.get(delivery) ?? []) ?? this.#holds.values();
    if (!deliveries) for (const { agent, matcher } of this.stations) yield* matcher.waiting(agent);
    else
      for (const [{ agent, matcher }, own] of this.#byStation(deliveries))
        yield* matcher.waiting(agent, own);
    for (const { delivery, kind, until } of held)
      yield waitingOf(delivery.agent, kind, [delivery.artifact], { until });
  }

  #byStation(deliveries: readonly Delivery[]): Map<Station, Delivery[]> {
    const grouped = new Map<Station, Delivery[]>();
    for (const delivery of deliveries) {
      const subscription = this.#runtime.roster.subscription(delivery.agent, delivery.subscription);
      const station =
        subscription && !this.#holds.get(delivery) && this.stations.find(subscription);
      if (!station) continue;
      if (grouped.has(station)) grouped.get(station)?.push(delivery);
      else grouped.set(station, [delivery]);
    }
    return grouped;
  }

  #advanceTo(seq: number): void {
    const { components } = this.#runtime;
    if (components.watchScheduling) components.inTurn(() => this.stations.advanceTo(seq));
    else this.stations.advanceTo(seq);
  }

  /** Puts an artifact before the rules of an agent that have not seen it. */
  #examine(agent: AgentDefinition, delivery: Delivery): void {
    const error = routingErrors.get(delivery);
    const now = Date.now();
    if (error) {
      this.#settler.fail([delivery], error);
    } else if (delivery.at > now) {
      this.#holds.add(delivery, "embargo", delivery.at);
    } else {
      const routes: Routes = { open: undefined, queue: undefined };
      routeTo(this.#runtime, agent, delivery.artifact, delivery.at, routes);
      const thrown = routes.open?.[0] && routingErrors.get(routes.open[0]);
      if (thrown) this.#settler.fail([delivery], thrown);
      else this.#settler.commit({ settle: [delivery], ...routes });
    }
  }

  #ask(agent: AgentDefinition, subscription: Subscription, delivery: Delivery): void {
    const { components } = this.#runtime;
    this.#holds.add(delivery, "deferred");
    components.inTurn(async () => {
      const decision = await components
        .beforeSchedule(delivery)
        .catch((thrown: unknown) => ({ thrown }));
      if (!this.#holds.remove(delivery)) return;
      if (decision === "skip") return this.#settler.drop([delivery], "skipped");
      if (typeof decision === "object") return this.#settler.fail([delivery], decision.thrown);
      if (typeof decision === "number") {
        const until = Date.now() + decision;
        return this.#holds.add(delivery, "deferred", until);
      }
      let collection: Collection | undefined;
      this.#offer(agent, subscription, delivery, (collected) => {
        collection = collected;
      });
      this.#runtime.watches.moved(delivery);
      if (collection && (await components.collect(delivery, collection)) === "flush") {
        collection.flush();
        this.stations.of(agent, subscription).arm();
      }
    });
  }

  #offer(
    agent: AgentDefinition,
    subscription: Subscription,
    delivery: Delivery,
    collected?: (collection: Collection) => void,
  ): void {
    const { limits } = this.#runtime.settings;
    const station = this.stations.of(agent, subscription);
    if (station.matcher.size < limits.waitingArtifacts || station.matcher.isRelievedBy(delivery)) {
      station.offer(delivery, collected);
    } else {
      const problem = `Too many artifacts wait for agent "${agent.name}"`;
      this.#settler.fail([delivery], limitExceeded(problem, "waitingArtifacts", limits));
    }
  }

  #withdraw(deliveries: readonly Delivery[]): void {
    for (const [station, own] of this.#byStation(deliveries)) {
      for (const partner of station.matcher.remove(own)) this.#runtime.watches.moved(partner);
      station.arm();
    }
    for (const delivery of deliveries) this.#holds.remove(delivery);
  }
}

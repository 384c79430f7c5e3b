import { triggersOf } from "../../../agent/definition.js";
import type { Cluster, LeaseState, Offer } from "../../../store/cluster.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Runtime } from "../../runtime.js";
import type { Feed } from "./feed.js";

/** This process's standing in the cluster: what it offers to do, and what the others do. */
export class Lease {
  others: LeaseState["others"] = new Map();
  /** The agents it last offered. */
  offered: readonly string[] = [];
  readonly #runtime: Runtime;
  readonly #cluster: Cluster;
  readonly #feed: Feed;
  readonly #onRenewed: (standing: LeaseState) => void;
  #registered = "";
  #ended = false;

  constructor(
    runtime: Runtime,
    cluster: Cluster,
    feed: Feed,
    onRenewed: (standing: LeaseState) => void,
  ) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#feed = feed;
    this.#onRenewed = onRenewed;
  }

  readonly renew = coalesce(async () => {
    for (
      let offers = this.#offers(), sent = "";
      !this.#ended && sent !== JSON.stringify(offers);
      offers = this.#offers()
    ) {
      sent = JSON.stringify(offers);
      await this.#register();
      const closing = this.#runtime.phase !== "open";
      const standing = await this.#cluster.renew({
        offers,
        position: this.#feed.position,
        closing,
      });
      this.others = standing.others;
      this.offered = offers.map(({ agent }) => agent);
      if (!this.#ended) this.#onRenewed(standing);
    }
  });

  /** Resolves when no renewal is under way, nor will be. */
  end(): Promise<void> {
    this.#ended = true;
    return this.renew();
  }

  /** While closing it keeps only the agents that nobody stays to run. A timer needs a process that has been started. */
  #offers(): Offer[] {
    const { roster, phase, started, dispatcher } = this.#runtime;
    if (this.#cluster.publishOnly || (phase !== "open" && dispatcher.holds.has("paused")))
      return [];
    return [...roster.agents.values()]
      .filter(({ name }) => phase === "open" || !this.others.get(name)?.staying)
      .map(({ name, subscriptions, schedule }) => ({
        agent: name,
        subscriptions: subscriptions.map(({ key }) => key),
        candidate: !schedule || (started && phase === "open"),
      }));
  }

  async #register(): Promise<void> {
    if (this.#cluster.publishOnly) return;
    const consumed = [...this.#runtime.roster.agents.values()].map((agent) => {
      const names = triggersOf(agent).flatMap(({ types }) => types.map(({ name }) => name));
      return [agent.name, [...new Set(names)].sort()] as const;
    });
    const summary = JSON.stringify(consumed);
    if (summary !== this.#registered) await this.#cluster.register(new Map(consumed));
    this.#registered = summary;
  }
}

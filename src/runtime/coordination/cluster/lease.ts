import { type Subscription, takesAnyType, triggersOf } from "../../../agent/definition.js";
import type { AgentRegistry } from "../../../agent/registry.js";
import { AnyArtifact } from "../../../board/any-artifact.js";
import type { Cluster, LeaseState, Offer } from "../../../store/cluster.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Lifecycle } from "../../lifecycle/lifecycle.js";
import type { LogReader } from "./log-reader.js";

interface Parts {
  readonly cluster: Cluster;
  readonly log: LogReader;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  onRenewed(state: LeaseState): void;
}

/** Tells the cluster which agents this process offers to run, and learns which the others offer. */
export class Lease {
  others: LeaseState["others"] = new Map();
  /** The agents it last offered. */
  offered: readonly string[] = [];
  #registered = "";
  #ended = false;

  constructor(private readonly parts: Parts) {}

  /** Repeats if the agents change while it is under way. */
  readonly renew = coalesce(async () => {
    for (
      let offers = this.#offers(), sent = "";
      !this.#ended && sent !== JSON.stringify(offers);
      offers = this.#offers()
    ) {
      sent = JSON.stringify(offers);
      await this.#register();
      const closing = this.parts.lifecycle.isEnding;
      const state = await this.parts.cluster.renew({
        offers,
        position: this.parts.log.position,
        closing,
      });
      this.others = state.others;
      this.offered = offers.map(({ agent }) => agent);
      if (!this.#ended) this.parts.onRenewed(state);
    }
  });

  /** Resolves when no renewal is under way, nor will be. */
  end(): Promise<void> {
    this.#ended = true;
    return this.renew();
  }

  /** Call when the store has lost commits, which may include this process's registration. */
  forgetRegistration(): void {
    this.#registered = "";
  }

  /**
   * A closing process offers only the agents and subscriptions that no other process will go on
   * running. Only a started one may lead a timer.
   */
  #offers(): Offer[] {
    const { registry, lifecycle } = this.parts;
    if (this.parts.cluster.publishOnly || (lifecycle.isEnding && lifecycle.paused)) return [];
    return [...registry.agents.values()].flatMap(({ name, subscriptions, schedule }) => {
      const others = lifecycle.isEnding ? this.others.get(name) : undefined;
      const own = subscriptions.filter(({ key }) => !others?.subscriptions.includes(key));
      if (others?.staying && (schedule || own.length === 0)) return [];
      return {
        agent: name,
        subscriptions: own.map(({ key, types }) => ({
          key,
          types: schedule ? [] : types.map((type) => type.name),
        })),
        versions: readableVersions(own),
        gathers: !schedule && own.some(({ gather }) => gather),
        candidate: !schedule || lifecycle.state === "started",
      };
    });
  }

  async #register(): Promise<void> {
    if (this.parts.cluster.publishOnly) return;
    const agents = [...this.parts.registry.agents.values()];
    const gathering = agents.flatMap((agent) =>
      triggersOf(agent).some(({ gather }) => gather) ? agent.name : [],
    );
    const consumed = agents.map((agent) => {
      const names = triggersOf(agent).flatMap(({ types }) => types.map(({ name }) => name));
      return [agent.name, [...new Set(names)].sort()] as const;
    });
    const summary = JSON.stringify([consumed, gathering]);
    if (summary !== this.#registered)
      await this.parts.cluster.register(new Map(consumed), gathering);
    this.#registered = summary;
  }
}

/** `AnyArtifact` reads each declared type up to its version, and any other type as it was stored. */
function readableVersions(subscriptions: readonly Subscription[]): Offer["versions"] {
  const types = subscriptions.flatMap(({ typeByName }) => [...typeByName.values()]);
  const listed = subscriptions.some(takesAnyType)
    ? [...types, { name: AnyArtifact.name, version: Number.MAX_SAFE_INTEGER }]
    : types.filter(({ version }) => version > 1);
  return Object.fromEntries(listed.map(({ name, version }) => [name, version]));
}

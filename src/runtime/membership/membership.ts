import { Agent } from "../../agent/builder.js";
import { blankDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { checkName } from "../../board/check.js";
import { FlockError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import type { Models } from "../../engine/models.js";
import type { Deliveries } from "../delivery/deliveries.js";
import type { Events } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { ActiveAttempts } from "../run/active-attempts.js";
import type { AgentHooks } from "../run/agent-hooks.js";
import type { Timers } from "../timers/timers.js";

interface Parts {
  readonly registry: AgentRegistry;
  readonly models: Models;
  readonly limits: Limits;
  readonly mcpServers: readonly string[];
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly events: Events;
  readonly deliveries: Deliveries;
  readonly timers: Timers;
  readonly agentHooks: AgentHooks;
  readonly activeAttempts: ActiveAttempts;
  readonly coordination: {
    onAgentsChanged(): void | Promise<void>;
    /** Drops a removed agent's work, and resolves to whether the board knew the agent. */
    retire(agent: string): Promise<boolean>;
  };
}

/** Adds and removes agents, also while the flock runs. */
export class Membership {
  /** The present builder of each name. The builder of a removed agent can change nothing. */
  readonly #builders = new Map<string, object>();
  /** Builders of agents that were declared again. Each still stands for its name. */
  readonly #replaced = new WeakSet<object>();
  #updatePending = false;

  constructor(private readonly parts: Parts) {}

  add(name: string): Agent {
    const { registry, limits, mcpServers, models, events } = this.parts;
    const previous = this.#builders.get(checkName(name, "The name given to agent()"));
    if (previous && registry.allowsRedeclaration) this.#makeWay(name, previous);
    else registry.checkFree(name);
    const agent: Agent = new Agent(name, {
      limits,
      mcpServers,
      types: registry.types,
      engineFor: (model, modelSettings) => models.engine(model, modelSettings),
      define: (definition) => {
        if (this.#replaced.has(agent)) return;
        if (this.#builders.get(name) !== agent) {
          throw new FlockError(
            "invalid_definition",
            "it has been removed. Declare it anew with flock.agent().",
          );
        }
        registry.define(definition);
        this.#updateSoon();
      },
    });
    this.#builders.set(name, agent);
    registry.define(blankDefinition(name));
    events.emit("agent:added", () => ({ agent: name }));
    return agent;
  }

  /** Unlike `remove`, it keeps the agent's work and timer position, for the next declaration to take up. */
  #makeWay(name: string, previous: object): void {
    const { deliveries, agentHooks, activeAttempts, activity } = this.parts;
    this.#replaced.add(previous);
    const underWay = activeAttempts.select((job) => job.agent === name);
    const terminated = agentHooks.terminate(name, activeAttempts.ended(underWay));
    activity.inBackground(name, () => terminated);
    deliveries.strand(name);
    this.#updateSoon();
  }

  /** The name of one of this flock's agents, given by its builder or its name. */
  nameOf(agent: { name: string } | string): string {
    const name = typeof agent === "string" ? agent : agent?.name;
    if (typeof agent === "string" || (agent instanceof Agent && agent === this.#builders.get(name)))
      return name;
    if (this.#replaced.has(agent)) return name;
    const problem =
      agent instanceof Agent
        ? `The agent "${name}" belongs to another flock, or has been removed`
        : "The first argument is no agent";
    throw new FlockError(
      "invalid_argument",
      `${problem}. Pass what flock.agent() returned, or the agent's name.`,
    );
  }

  async remove(name: string): Promise<void> {
    const { registry, events, deliveries, timers, agentHooks, activeAttempts, activity } =
      this.parts;
    if (!this.#builders.delete(name)) {
      if (!(await this.#retire(name))) registry.require(name);
      return;
    }
    const underWay = activeAttempts.select((job) => job.agent === name);
    const runsEnded = activeAttempts.ended(underWay);
    const terminated = agentHooks.terminate(name, runsEnded);
    registry.remove(name);
    deliveries.strand(name);
    timers.reset(name);
    this.#updateSoon();
    events.emit("agent:removed", () => ({ agent: name }));
    // Removing an agent must not open a new flock, since other agents may yet be declared.
    if (this.#hasOpened) await this.#retire(name);
    if (underWay.length === 0) return terminated;
    // Not awaited, since one of those runs may be the caller. A run that fails can queue a retry, which is dropped here.
    activity.inBackground(name, async () => {
      await terminated;
      if (this.#hasOpened) await this.#retire(name);
    });
  }

  /** Whether the board's work is, or is about to be, in this flock's hands. */
  get #hasOpened(): boolean {
    const { lifecycle } = this.parts;
    return lifecycle.state === "opening" || lifecycle.isOpen;
  }

  #retire(name: string): Promise<boolean> {
    return this.parts.activity.during(async () => {
      await this.parts.lifecycle.open();
      return this.parts.coordination.retire(name);
    });
  }

  /** Brings stranded work, timers and the cluster in line with the agents. A microtask later, a chain of builder calls has ended. */
  #updateSoon(): void {
    if (this.#updatePending || !this.#hasOpened) return;
    this.#updatePending = true;
    this.parts.activity.inBackground("flock", async () => {
      await undefined;
      this.#updatePending = false;
      this.parts.coordination.onAgentsChanged();
      this.parts.deliveries.retryPostponed("stranded");
      await this.parts.timers.sync();
    });
  }
}

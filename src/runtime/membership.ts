import { Agent } from "../agent/builder.js";
import { blankDefinition } from "../agent/definition.js";
import { checkName } from "../board/check.js";
import { FlockError } from "../board/errors.js";
import type { Runtime } from "./runtime.js";

/** Agents coming and going, also while the flock runs. */
export class Membership {
  readonly #runtime: Runtime;
  /** The builder that stands for each name; that of a removed agent can change nothing. */
  readonly #builders = new Map<string, object>();
  #noticePending = false;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  add(name: string): Agent {
    const { roster, settings, models, events } = this.#runtime;
    roster.checkFree(checkName(name, "The name given to agent()"));
    const agent: Agent = new Agent(name, {
      limits: settings.limits,
      mcpServers: Object.keys(settings.mcpServers),
      engineFor: (model, modelSettings) => models.engine(model, modelSettings),
      define: (definition) => {
        if (this.#builders.get(name) !== agent) {
          throw new FlockError(
            "invalid_definition",
            "it has been removed. Declare it anew with flock.agent().",
          );
        }
        roster.define(definition);
        this.#notice();
      },
    });
    this.#builders.set(name, agent);
    roster.define(blankDefinition(name));
    events.emit("agent:added", () => ({ agent: name }));
    return agent;
  }

  /** The name of one of this flock's agents, given by its builder or its name. */
  nameOf(agent: { name: string } | string): string {
    const name = typeof agent === "string" ? agent : agent?.name;
    if (typeof agent === "string" || (agent instanceof Agent && agent === this.#builders.get(name)))
      return name;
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
    const { roster, events, intake, timers, lifecycles, running } = this.#runtime;
    if (!this.#builders.delete(name)) {
      if (!(await this.#retire(name))) roster.require(name);
      return;
    }
    const underWay = running.select((job) => job.agent === name);
    const runsEnded = running.ended(underWay);
    const terminated = lifecycles.retire(name, runsEnded);
    roster.remove(name);
    intake.strand(name);
    timers.reset(name);
    this.#notice();
    events.emit("agent:removed", () => ({ agent: name }));
    // Before the flock has begun, removing an agent must not begin it: others may be declared yet.
    if (this.#runtime.hasBegun) await this.#retire(name);
    if (underWay.length === 0) return terminated;
    // Not awaited: the call may come from one of those runs. One that fails can leave a retry behind.
    this.#runtime.inBackground(name, async () => {
      await terminated;
      if (this.#runtime.hasBegun && this.#runtime.phase === "open") await this.#retire(name);
    });
  }

  #retire(name: string): Promise<boolean> {
    return this.#runtime.activity.during(async () => {
      await this.#runtime.open();
      return this.#runtime.coordination.retire(name);
    });
  }

  /** A chain of builder calls is synchronous, so a microtask later the agent is whole. */
  #notice(): void {
    if (this.#noticePending || !this.#runtime.hasBegun) return;
    this.#noticePending = true;
    this.#runtime.inBackground("flock", async () => {
      await undefined;
      this.#noticePending = false;
      this.#runtime.coordination.agentsChanged();
      this.#runtime.intake.askAgain("stranded");
      await this.#runtime.timers.sync();
    });
  }
}

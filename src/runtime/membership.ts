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
    const { roster, events, coordination, lifecycles, runner, activity } = this.#runtime;
    const declared = this.#builders.delete(name);
    if (declared) {
      roster.remove(name);
      this.#runtime.intake.strand(name);
      this.#notice();
      events.emit("agent:removed", () => ({ agent: name }));
    }
    const leftWork = await activity.during(async () => {
      // Before the flock has begun, removing an agent must not begin it: others may be declared yet.
      if (declared && !this.#runtime.hasBegun) return false;
      await this.#runtime.open();
      return coordination.retire(name);
    });
    if (!declared && !leftWork) roster.require(name);
    // Not awaited: the call may come from one of the agent's own runs.
    const ending = [...runner.running].filter(({ job }) => job.agent === name);
    const terminate = () => lifecycles.terminate(name);
    if (ending.length === 0) await terminate();
    else
      this.#runtime.inBackground(name, () =>
        runner
          .ended(ending)
          .then(() => coordination.retire(name))
          .then(terminate),
      );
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

import type { AgentContext, Trigger } from "../../agent/context.js";
import { type Artifact, NONE } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { type ArtifactFilter, toQuery } from "../../board/filter.js";
import { admit } from "../../board/parse.js";
import { readArtifact } from "../../board/read.js";
import { checkType, type FlockType, type PayloadOf } from "../../board/type.js";
import type { StoredTrigger } from "../../board/work.js";
import type { Logger } from "../../engine/engine.js";
import type { StateWrite } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import type { Attempt } from "./attempt.js";
import { envelopesOf } from "./input.js";
import { createMemory } from "./memory.js";
import { redact } from "./select-context.js";
import { readVisible } from "./visible-board.js";

/** What a run's code has asked for beside its output. It takes effect with the commit. */
export interface Effects {
  writes?: StateWrite[];
  instructions?: { readonly agent: string; readonly input: unknown }[];
}

/** The `ctx` of a run. Its parts are made on demand, and work when destructured. */
export class RunContext implements AgentContext {
  readonly agent: string;
  readonly runId: string;
  readonly attempt: number;
  readonly correlationId: string;
  // Private fields, so that an agent cannot reach the board through them.
  readonly #attempt: Attempt;
  readonly #effects: Effects;
  #inputs: readonly Artifact[] | undefined;
  #source: readonly Artifact[] | undefined;

  constructor(attempt: Attempt, effects: Effects) {
    this.agent = attempt.job.agent;
    this.runId = attempt.job.id;
    this.attempt = attempt.number;
    this.correlationId = attempt.job.correlationId;
    this.#attempt = attempt;
    this.#effects = effects;
  }

  get inputs(): readonly Artifact[] {
    const { inputs, runtime, job } = this.#attempt;
    if (!this.#inputs || this.#source !== inputs)
      this.#inputs = inputs
        ? copy(inputs)
        : redact(this.#attempt, envelopesOf(runtime, job.inputs));
    this.#source = inputs;
    return this.#inputs;
  }

  get context(): readonly Artifact[] {
    return this.#attempt.context ?? NONE;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  get trigger(): Trigger {
    const { job, engine } = this.#attempt;
    return job.trigger.type === "invoke" && engine && !job.trigger.by
      ? { type: "invoke", standIn: true }
      : toTrigger(job.trigger);
  }

  get log(): Logger {
    const { runtime, subject } = this.#attempt;
    const { agent, runId, correlationId } = this;
    const at = (level: keyof Logger) => (message: string, data?: unknown) =>
      runtime.events.log({ level, message, data, agent, runId, correlationId }, subject);
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  }

  get memory(): AgentContext["memory"] {
    const { runtime } = this.#attempt;
    this.#effects.writes ??= [];
    return {
      agent: createMemory(runtime, "agent", this.agent, this.#effects.writes),
      workflow: createMemory(runtime, "workflow", this.correlationId, this.#effects.writes),
    };
  }

  get getArtifacts(): AgentContext["getArtifacts"] {
    return async <Type extends FlockType>(type: Type, filter: ArtifactFilter = {}) => {
      const types = [checkType(type, "getArtifacts()").name];
      const found = await readVisible(this.#attempt, { ...toQuery(filter), types });
      return redact(
        this.#attempt,
        found.map((artifact) => readArtifact(artifact, type)),
      ).map(({ payload }) => payload as PayloadOf<Type>);
    };
  }

  get stream(): AgentContext["stream"] {
    const attempt = this.#attempt;
    return (chunk) => {
      const { events } = attempt.runtime;
      if (events.heard && !attempt.ended)
        events.emit("run:chunk", () => ({ ...attempt.event(), chunk }), attempt.subject);
    };
  }

  get instruct(): AgentContext["instruct"] {
    const { roster, settings } = this.#attempt.runtime;
    return (agent, given) => {
      if (!roster.require(agent).acceptsInstructions) {
        throw new FlockError(
          "invalid_argument",
          `Agent "${agent}" takes no instructions. Publish a type it consumes.`,
          { retryable: false },
        );
      }
      const input = admit(given, {
        code: "invalid_payload",
        subject: `Invalid input for agent "${agent}"`,
        limits: settings.limits,
      });
      this.#effects.instructions ??= [];
      this.#effects.instructions.push({ agent, input });
    };
  }
}

function toTrigger(trigger: StoredTrigger): Trigger {
  if (trigger.type === "match") return { type: "artifact" };
  if (trigger.type !== "timer") return { ...trigger };
  const { iteration, fireTime, lastFireTime } = trigger;
  return {
    type: "timer",
    iteration,
    fireTime: new Date(fireTime),
    lastFireTime: lastFireTime === undefined ? undefined : new Date(lastFireTime),
  };
}

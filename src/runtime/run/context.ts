import type { AgentContext, RunContext, Trigger } from "../../agent/context.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { type Artifact, NONE } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { type ArtifactFilter, toQuery } from "../../board/filter.js";
import type { Limits } from "../../board/limits.js";
import type { Locals } from "../../board/origin.js";
import { admit } from "../../board/parse.js";
import { readArtifact } from "../../board/read.js";
import type { ConversationTurn } from "../../board/turn.js";
import { checkType, type FlockType, type PayloadOf } from "../../board/type.js";
import type { StoredTrigger } from "../../board/work.js";
import type { Logger } from "../../engine/engine.js";
import type { StoreBackend } from "../../store/backend.js";
import { copy } from "../../util/copy.js";
import type { Events } from "../events/events.js";
import { addEffects, type Effects } from "../steps/effects.js";
import type { Attempt } from "./attempt.js";
import { type BoardReader, redact } from "./board-reader.js";
import type { ContextSteps } from "./context-steps.js";
import { createMemory } from "./memory.js";
import type { Evaluation } from "./tools.js";

export interface ContextParts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly boardReader: BoardReader;
  readonly events: Events;
  readonly limits: Limits;
  readonly contextSteps: ContextSteps;
  callAgent(caller: Attempt, effects: Effects, agent: unknown, input: unknown): Promise<unknown>;
  publish(evaluation: Evaluation, type: FlockType, payload: unknown): Promise<void>;
}

/** The `ctx` of a run. Its members are made on demand, and work when destructured. */
export class AttemptContext implements RunContext {
  readonly agent: string;
  readonly runId: string;
  readonly attempt: number;
  readonly correlationId: string;
  // Private fields, so that an agent cannot reach the board through them.
  readonly #parts: ContextParts;
  readonly #attempt: Attempt;
  readonly #effects: Effects;
  #origin: Artifact | undefined;
  #inputs: readonly Artifact[] | undefined;
  /** What `attempt.inputs` was when `#inputs` was made. A hook may have replaced it since. */
  #inputsMadeFrom: readonly Artifact[] | undefined;

  /** Its memory writes and instructions go to `effects`. */
  constructor(parts: ContextParts, attempt: Attempt, effects: Effects) {
    this.agent = attempt.job.agent;
    this.runId = attempt.job.id;
    this.attempt = attempt.number;
    this.correlationId = attempt.job.correlationId;
    this.#parts = parts;
    this.#attempt = attempt;
    this.#effects = effects;
  }

  get inputs(): readonly Artifact[] {
    const { inputs, plan, job } = this.#attempt;
    if (!this.#inputs || this.#inputsMadeFrom !== inputs)
      this.#inputs = inputs ? copy(inputs) : this.#parts.boardReader.present(plan, job.inputs);
    this.#inputsMadeFrom = inputs;
    return this.#inputs;
  }

  get locals(): Partial<Locals> {
    // Never a shared empty object, in which one run could leave something for another.
    this.#attempt.locals ??= {};
    return this.#attempt.locals;
  }

  get origin(): Artifact | undefined {
    this.#origin ??= this.#parts.boardReader.originOf(this.#attempt);
    return this.#origin;
  }

  get context(): readonly Artifact[] {
    return this.#attempt.context ?? NONE;
  }

  get history(): readonly ConversationTurn[] {
    return this.#attempt.turn?.history ?? NONE;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  get trigger(): Trigger {
    const { job, standIn, isInvoked, caller } = this.#attempt;
    if (caller) return { type: "invoke", by: caller.attempt.agent.name, called: true };
    return isInvoked && standIn ? { type: "invoke", standIn: true } : toTrigger(job.trigger);
  }

  get log(): Logger {
    const { subject } = this.#attempt;
    const { agent, runId, correlationId } = this;
    const at = (level: keyof Logger) => (message: string, data?: unknown) =>
      this.#parts.events.log({ level, message, data, agent, runId, correlationId }, subject);
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  }

  get memory(): AgentContext["memory"] {
    const currentStep = () => this.#parts.contextSteps.scopeOf(this.#attempt, this.#effects);
    return {
      agent: createMemory(this.#parts, "agent", this.agent, currentStep),
      workflow: createMemory(this.#parts, "workflow", this.correlationId, currentStep),
    };
  }

  get getArtifacts(): AgentContext["getArtifacts"] {
    return async <Type extends FlockType>(type: Type, filter: ArtifactFilter = {}) => {
      const types = [checkType(type, "getArtifacts()").name];
      const { agent, plan } = this.#attempt;
      const found = await this.#parts.boardReader.query(agent, { ...toQuery(filter), types });
      this.#attempt.recordRead(found);
      return redact(
        plan,
        found.map((artifact) => readArtifact(artifact, type)),
      ).map(({ payload }) => payload as PayloadOf<Type>);
    };
  }

  get stream(): AgentContext["stream"] {
    const attempt = this.#attempt;
    return (chunk) => {
      const { events } = this.#parts;
      if (events.hasListeners && !attempt.ended)
        events.emitProgress("run:chunk", attempt, { source: "agent", chunk });
    };
  }

  get instruct(): AgentContext["instruct"] {
    const { registry, limits } = this.#parts;
    return (agent, given) => {
      if (!registry.require(agent).acceptsInstructions) {
        throw new FlockError(
          "invalid_argument",
          `Agent "${agent}" takes no instructions. Publish a type it consumes.`,
          { retryable: false },
        );
      }
      const input = admit(given, {
        code: "invalid_payload",
        subject: `Invalid input for agent "${agent}"`,
        limits,
      });
      const { effects } = this.#parts.contextSteps.scopeOf(this.#attempt, this.#effects);
      addEffects(effects, { instructions: [{ agent, input }] });
    };
  }

  get step(): RunContext["step"] {
    return this.#parts.contextSteps.stepFunction(this.#attempt, this.#effects);
  }

  get call(): RunContext["call"] {
    return (agent: unknown, input: unknown) =>
      this.#parts.callAgent(this.#attempt, this.#effects, agent, input) as Promise<never>;
  }

  get publish(): RunContext["publish"] {
    const evaluation = { attempt: this.#attempt, ctx: this, effects: this.#effects };
    return (type, payload) => this.#parts.publish(evaluation, type, payload);
  }

  get hasPublished(): boolean {
    return this.#attempt.hasPublished;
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

import type { StoredArtifact } from "../../board/artifact.js";
import { CircuitBreakerError } from "../../board/errors.js";
import { hasAncestor } from "../../board/trail.js";
import type { QueuedRun } from "../../board/work.js";
import { WorkflowError } from "../../board/workflow-error.js";
import type { StateKey, StateWrite } from "../../store/change.js";
import type { Runtime } from "../runtime.js";
import type { Attempt } from "./attempt.js";

/** One agent's runs in one workflow, kept while any is under way. */
interface Count {
  readonly stored: Promise<unknown>;
  /** Runs let through since `stored` was read, less those that ended without a trace. */
  added: number;
  users: number;
}

/** One run's place in the count. */
export interface Lap {
  /** Counts the lap in the store. It is among the attempt's `writes`. */
  readonly write: StateWrite;
  /** The write has been committed. */
  count(): void;
  end(): void;
}

const hasGoneRound = (input: StoredArtifact) =>
  input.type === WorkflowError.name && hasAncestor(input, input.type);

/** Stops loops, and leaves bulk work alone. */
export class Breaker {
  readonly #runtime: Runtime;
  readonly #counts = new Map<string, Count>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Instructions and failures can close loops that the declared graph does not show. */
  applies({ agent, trigger, inputs }: QueuedRun): boolean {
    if (trigger.type === "invoke") return trigger.by !== undefined;
    if (this.#runtime.roster.isOnCycle(agent)) return true;
    return inputs.some(hasGoneRound);
  }

  async enter(attempt: Attempt): Promise<void> {
    const { agent, correlationId } = attempt.job;
    const key: StateKey = { scope: "workflow", owner: correlationId, key: `laps:${agent}` };
    const id = `${correlationId}\0${agent}`;
    const count = this.#counts.get(id) ?? {
      stored: this.#runtime.backend.state(key),
      added: 0,
      users: 0,
    };
    this.#counts.set(id, count);
    count.users++;
    const leave = () => {
      if (--count.users === 0) this.#counts.delete(id);
    };
    try {
      const most = this.#runtime.settings.maxAgentIterations;
      if (Number((await count.stored) ?? 0) + count.added >= most) {
        throw new CircuitBreakerError(
          `Agent "${agent}" is in a loop and has run ${most} times in workflow ${correlationId}. Give the loop an end, such as a where filter, or raise maxAgentIterations.`,
        );
      }
    } catch (error) {
      leave();
      throw error;
    }
    count.added++;
    const write: StateWrite = { ...key, apply: (laps) => Number(laps ?? 0) + 1 };
    attempt.writes = [write];
    let committed = false;
    attempt.lap = {
      write,
      count() {
        committed = true;
      },
      end() {
        if (!committed) count.added--;
        leave();
      },
    };
  }
}

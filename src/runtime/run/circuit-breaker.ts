import type { StoredArtifact } from "../../board/artifact.js";
import { CircuitBreakerError } from "../../board/errors.js";
import { hasAncestor } from "../../board/trail.js";
import type { QueuedRun } from "../../board/work.js";
import { WorkflowError } from "../../board/workflow-error.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey, StateWrite } from "../../store/change.js";
import type { RunPlan } from "./plan.js";

/** How often one agent has run in one workflow. It is kept in memory while such a run is under way. */
interface Count {
  readonly stored: Promise<unknown>;
  /** The runs begun since `stored` was read, without those that ended uncommitted. */
  added: number;
  underWay: number;
}

/** One run that the circuit breaker counts. */
export interface Iteration {
  /** Adds the run to the stored count. It goes into the commit that ends the run. */
  readonly write: StateWrite;
  markCommitted(): void;
  /** Call when the attempt ends. Unless `write` was committed, the run no longer counts. */
  end(): void;
}

interface Parts {
  readonly backend: StoreBackend;
  readonly maxAgentIterations: number;
}

const isErrorOfAnError = (input: StoredArtifact) =>
  input.type === WorkflowError.name && hasAncestor(input, input.type);

/** Stops loops. Runs that cannot be part of one are not counted, so bulk work never trips it. */
export class CircuitBreaker {
  readonly #counts = new Map<string, Count>();

  constructor(private readonly parts: Parts) {}

  /** Instructions and failures can form loops that the declared graph does not show. */
  counts({ trigger, inputs }: QueuedRun, plan: RunPlan): boolean {
    if (trigger.type === "invoke") return trigger.by !== undefined;
    return plan.isOnCycle || inputs.some(isErrorOfAnError);
  }

  /** Rejects if the agent has run too often in this workflow. */
  async beginIteration({ agent, correlationId }: QueuedRun): Promise<Iteration> {
    const { backend, maxAgentIterations } = this.parts;
    const key: StateKey = { scope: "workflow", owner: correlationId, key: `laps:${agent}` };
    const id = `${correlationId}\0${agent}`;
    const count = this.#counts.get(id) ?? { stored: backend.state(key), added: 0, underWay: 0 };
    this.#counts.set(id, count);
    count.underWay++;
    const leave = () => {
      if (--count.underWay === 0) this.#counts.delete(id);
    };
    try {
      if (Number((await count.stored) ?? 0) + count.added >= maxAgentIterations) {
        throw new CircuitBreakerError(
          `Agent "${agent}" is in a loop and has run ${maxAgentIterations} times in workflow ${correlationId}. Give the loop an end, such as a where filter, or raise maxAgentIterations.`,
        );
      }
    } catch (error) {
      leave();
      throw error;
    }
    count.added++;
    let committed = false;
    return {
      write: { ...key, apply: (stored) => Number(stored ?? 0) + 1 },
      markCommitted() {
        committed = true;
      },
      end() {
        if (!committed) count.added--;
        leave();
      },
    };
  }
}

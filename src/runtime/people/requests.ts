import { z } from "zod";
import type { AgentDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { FlockError, showId, toError } from "../../board/errors.js";
import { jsonSchemaOf } from "../../board/json-schema.js";
import type { StoreBackend } from "../../store/backend.js";
import { selectRuns, type WorkFilter, withInputs } from "../commit/stored-runs.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { Origins } from "../origin/origins.js";
import { Attempt } from "../run/attempt.js";
import type { AttemptPolicy, AttemptRunner } from "../run/attempt-runner.js";
import type { BoardReader } from "../run/board-reader.js";
import { type CompletionParts, completionChange } from "../run/completion.js";
import type { RunPlans } from "../run/plan.js";
import { shownInput } from "./shown-input.js";

/** A run that waits for a person. */
export interface HumanRequest {
  /** For `flock.respond()`. */
  readonly id: string;
  readonly agent: string;
  readonly correlationId: string;
  /** An input that cannot be read has no payload, and says why in `unreadable`. */
  readonly inputs: readonly Artifact[];
  /** The JSON Schema (draft 7) of the answer. If none can be made, it holds only a `$comment` that says why. */
  readonly schema: Record<string, unknown>;
  readonly askedAt: Date;
  readonly expiresAt: Date | undefined;
}

interface Parts extends CompletionParts {
  readonly registry: AgentRegistry;
  readonly backend: StoreBackend;
  readonly lifecycle: Lifecycle;
  readonly origins: Origins;
  readonly plans: RunPlans;
  readonly runner: AttemptRunner;
  readonly boardReader: BoardReader;
}

/** Lists the open requests to people, and takes their answers. */
export class Requests {
  /** An answer that fails commits nothing and is not retried, so its request stays open. */
  readonly #policy: AttemptPolicy = {
    changeFor: (attempt, product) => completionChange(this.parts, attempt, product, "waiting"),
    onFailure: () => undefined,
  };

  constructor(private readonly parts: Parts) {}

  async list(filter: WorkFilter): Promise<HumanRequest[]> {
    const { registry, backend, plans, boardReader } = this.parts;
    const runs = await selectRuns(backend, "waiting", filter, "requests()");
    return runs
      .filter((run) => registry.declares(run))
      .map((run) => {
        const agent = registry.require(run.agent);
        return {
          id: run.id,
          agent: run.agent,
          correlationId: run.correlationId,
          inputs: run.inputs.map((input) => shownInput(boardReader, plans.of(agent), input)),
          schema: answerSchema(agent),
          askedAt: new Date(run.record.startedAt ?? 0),
          expiresAt: run.dueAt === undefined ? undefined : new Date(run.dueAt),
        };
      });
  }

  /** Resumes the waiting run with the answer in place of an engine's output, so that it passes all hooks and rules. */
  async respond(id: string, output: unknown): Promise<Artifact[]> {
    const { registry, backend, lifecycle, plans, runner } = this.parts;
    await lifecycle.open();
    const records = await backend.runs({ id: checkName(id, "The id of respond()") });
    const [run] = await withInputs(backend, records);
    if (!run) {
      const message = `There is no request ${showId(id)}. Pass an id from flock.requests().`;
      throw new FlockError("not_found", message);
    }
    if (run.record.status !== "waiting") throw noLongerOpen(id);

    plans.checkTracing();
    const plan = plans.of(registry.require(run.agent));
    const attempt = new Attempt({ ...run, attempts: run.record.attempts - 1 }, plan);
    attempt.isResumed = true;
    this.parts.origins.expireLocals(attempt.origin);
    attempt.standIn = {
      evaluate: ({ agent, validate }) =>
        validate(output ?? (agent.outputs.length > 0 ? missingAnswer() : undefined)),
    };
    const outcome = await runner.run(attempt, this.#policy);
    if (outcome.status === "succeeded")
      return (outcome.change?.artifacts ?? []).map((artifact) => toArtifact(artifact));
    if (outcome.status === "failed") throw outcome.thrown;
    throw lifecycle.isStopped ? lifecycle.stopSignal.reason : noLongerOpen(id);
  }
}

function noLongerOpen(id: string): FlockError {
  return new FlockError(
    "conflict",
    `The request ${id} is no longer open: it was answered or cancelled, or timed out.`,
  );
}

function missingAnswer(): never {
  throw new FlockError(
    "invalid_output",
    "respond() needs an answer that fits the request's schema. To end a request without one, cancel() its workflow.",
  );
}

function answerSchema({ outputs }: AgentDefinition): Record<string, unknown> {
  const schemas = outputs.map(({ type, fanOut }) => {
    const { name: title, description } = type;
    const one = z.lazy(() => type.schema).meta({ title, ...(description && { description }) });
    return fanOut ? z.array(one).min(fanOut.min).max(fanOut.max) : one;
  });
  const [first = z.null(), ...others] = schemas;
  try {
    return jsonSchemaOf(others.length === 0 ? first : z.tuple([first, ...others]));
  } catch (error) {
    return { $comment: `The answer's schema has no JSON Schema: ${toError(error).message}` };
  }
}

import { z } from "zod";
import type { AgentDefinition } from "../../agent/definition.js";
import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { FlockError, show } from "../../board/errors.js";
import { jsonSchemaOf } from "../../board/json-schema.js";
import { Attempt } from "../run/attempt.js";
import { completion, instructedRuns } from "../run/completion.js";
import { RunContext } from "../run/context.js";
import { postPublish } from "../run/hooks.js";
import { withInputs } from "../run/records.js";
import { tracedProduce } from "../run/traced.js";
import type { Runtime } from "../runtime.js";
import { selectRuns, type WorkFilter } from "./dead-letters.js";

/** A run that waits for a person. */
export interface HumanRequest {
  /** For `flock.respond()`. */
  readonly id: string;
  readonly agent: string;
  readonly correlationId: string;
  readonly inputs: readonly Artifact[];
  /** The JSON Schema (draft 7) of the answer. */
  readonly schema: Record<string, unknown>;
  readonly askedAt: Date;
  readonly expiresAt: Date | undefined;
}

export async function requests(runtime: Runtime, filter: WorkFilter): Promise<HumanRequest[]> {
  const { roster } = runtime;
  const runs = await selectRuns(runtime, "waiting", filter, "requests()");
  return runs
    .filter((run) => roster.declares(run))
    .map((run) => {
      const agent = roster.require(run.agent);
      return {
        id: run.id,
        agent: run.agent,
        correlationId: run.correlationId,
        inputs: new RunContext(new Attempt(runtime, run, agent), {}).inputs,
        schema: answerSchema(agent),
        askedAt: new Date(run.record.startedAt ?? 0),
        expiresAt: run.dueAt === undefined ? undefined : new Date(run.dueAt),
      };
    });
}

/** The answer goes the way of any output, hooks and rules included. If it fails there, the request stays open. */
export async function respond(runtime: Runtime, id: string, output: unknown): Promise<Artifact[]> {
  const { backend, breaker } = runtime;
  await runtime.open();
  const [run] = await withInputs(
    backend,
    await backend.runs({ id: checkName(id, "The id of respond()") }),
  );
  if (!run)
    throw new FlockError(
      "not_found",
      `There is no request ${show(id)}. Pass an id from flock.requests().`,
    );
  const closed = new FlockError(
    "conflict",
    `The request ${id} is no longer open: it was answered or cancelled, or timed out.`,
  );
  if (run.record.status !== "waiting") throw closed;

  const attempt = new Attempt(
    runtime,
    { ...run, attempts: run.record.attempts - 1 },
    runtime.roster.require(run.agent),
  );
  attempt.engine = {
    evaluate: ({ agent, validate }) =>
      validate(output ?? (agent.outputs.length > 0 ? missingAnswer() : undefined)),
  };
  if (breaker.applies(run)) await breaker.enter(attempt);
  try {
    const product = await tracedProduce(attempt);
    const change = completion(
      attempt,
      product,
      "waiting",
      await instructedRuns(attempt, product, run.inputs),
    );
    if (await runtime.ledger.commit(change)) throw closed;
    attempt.lap?.count();
    await postPublish(attempt, change.artifacts ?? [], new RunContext(attempt, {}));
    return (change.artifacts ?? []).map((artifact) => toArtifact(artifact));
  } finally {
    attempt.end();
    attempt.lap?.end();
  }
}

function missingAnswer(): never {
  throw new FlockError(
    "invalid_output",
    "respond() needs an answer that fits the request's schema. To end a request without one, cancel() its workflow.",
  );
}

function answerSchema({ outputs }: AgentDefinition): Record<string, unknown> {
  const slots = outputs.map(({ type, fanOut }) => {
    const { name: title, description } = type;
    const one = z.lazy(() => type.schema).meta({ title, ...(description && { description }) });
    return fanOut ? z.array(one).min(fanOut.min).max(fanOut.max) : one;
  });
  const [first = z.null(), ...others] = slots;
  return jsonSchemaOf(others.length === 0 ? first : z.tuple([first, ...others]));
}

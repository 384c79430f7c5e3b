import type { ContextProvider } from "../../agent/context.js";
import { type Artifact, toArtifact } from "../../board/artifact.js";
import { invalidArgument, syncResult } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { measure } from "../../board/measure.js";
import { copy } from "../../util/copy.js";
import type { Attempt } from "./attempt.js";
import { mayRead, visibleBoard } from "./visible-board.js";

/** An agent's own provider chooses in place of the flock's, but cannot undo the flock's redaction. */
export function providerOf({ agent, runtime }: Attempt): ContextProvider | undefined {
  const own = agent.contextProvider;
  const shared = runtime.settings.contextProvider;
  return own && shared?.redact && own !== shared ? redactedBy(shared, own) : (own ?? shared);
}

function redactedBy(shared: ContextProvider, own: ContextProvider): ContextProvider {
  return {
    select: (request) => own.select(request),
    redact(payload) {
      const clean = syncResult(shared.redact?.(payload), "redact");
      return own.redact ? own.redact(clean) : clean;
    },
  };
}

export function redact(attempt: Attempt, artifacts: Artifact[]): Artifact[] {
  const provider = providerOf(attempt);
  if (!provider?.redact) return artifacts;
  const clean = <T>(value: T) => syncResult(provider.redact?.(value), "redact") as T;
  return artifacts.map((artifact) => ({
    ...artifact,
    payload: clean(artifact.payload),
    ...(artifact.metadata && { metadata: clean(artifact.metadata) }),
  }));
}

/** Asks the provider, and trusts its answer with nothing: each artifact is judged by the board's own record of it. */
export async function selectContext(
  attempt: Attempt,
  provider: ContextProvider,
  inputs: readonly Artifact[],
): Promise<Artifact[]> {
  const { runtime, job } = attempt;
  const limit = runtime.settings.limits.contextArtifacts + inputs.length;
  const request = {
    agent: job.agent,
    correlationId: job.correlationId,
    inputs: copy(inputs),
    board: visibleBoard(attempt),
    limit,
  };
  const chosen: readonly Artifact[] = await provider.select(request);
  if (!Array.isArray(chosen) || chosen.some((artifact) => typeof artifact?.id !== "string")) {
    throw invalidArgument(
      `A context provider's select() must return artifacts, as board.query() does, not ${show(chosen)}.`,
    );
  }
  const payloads = new Map(chosen.map(({ id, payload }) => [id, payload]));
  for (const id of attempt.inputIds) payloads.delete(id);
  if (payloads.size === 0) return [];
  const stored = await runtime.backend.artifacts({ ids: [...payloads.keys()] });
  const readable = stored
    .filter((artifact) => mayRead(attempt, artifact))
    .slice(-runtime.settings.limits.contextArtifacts);
  return bounded(
    attempt,
    redact(
      attempt,
      readable.map((artifact) => toArtifact(artifact, copy(payloads.get(artifact.id)))),
    ),
  );
}

/** The newest artifacts that fit in `limits.contextBytes`. */
export function bounded({ runtime }: Attempt, artifacts: Artifact[]): Artifact[] {
  const { contextBytes, depth } = runtime.settings.limits;
  let room = contextBytes;
  const fits = ({ payload }: Artifact) => {
    const { problem, bytes } = measure(payload, { payloadBytes: room, depth });
    if (!problem) room -= bytes;
    return !problem;
  };
  return artifacts.toReversed().filter(fits).reverse();
}

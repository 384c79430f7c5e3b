import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { hiddenFor, isVisible } from "../../board/visibility.js";
import type { StateKey } from "../../store/change.js";
import type { Attempt } from "./attempt.js";
import { envelopesOf } from "./input.js";
import { bounded, redact } from "./select-context.js";
import { mayRead, readVisible } from "./visible-board.js";

/**
 * For a timer's run: what its `consumes` accepts of all that arrived since the last firing. An
 * artifact under embargo is noted, and arrives at the first firing after the embargo.
 */
export async function arrivedSinceLastFiring(attempt: Attempt): Promise<Artifact[]> {
  const { agent, runtime, job } = attempt;
  if (agent.subscriptions.length === 0) return [];
  const { backend, settings } = runtime;
  const limit = settings.limits.contextArtifacts;
  const { after, before } =
    job.trigger.type === "timer" ? job.trigger : { after: undefined, before: undefined };
  const types = agent.subscriptions.flatMap((each) => each.types.map(({ name }) => name));
  const key: StateKey = { scope: "agent", owner: agent.name, key: "embargoed" };

  const embargoed: string[] = [];
  const accepts = (artifact: StoredArtifact) => {
    if (isVisible(artifact, agent, Date.now())) return mayRead(attempt, artifact);
    if (hiddenFor(artifact.visibility, agent) !== Infinity) embargoed.push(artifact.id);
    return false;
  };
  const ids = job.trigger.type === "timer" && ((await backend.state(key)) as string[] | undefined);
  const released = ids
    ? (await backend.artifacts({ ids, before: (after ?? 0) + 1 })).filter(accepts)
    : [];
  const fresh = await readVisible(
    attempt,
    { types, after, before, newestFirst: true, limit },
    accepts,
  );
  if (job.trigger.type === "timer" && (ids || embargoed.length > 0)) {
    attempt.writes = [
      ...(attempt.writes ?? []),
      { ...key, apply: () => (embargoed.length > 0 ? embargoed : undefined) },
    ];
  }
  return bounded(
    attempt,
    redact(
      attempt,
      envelopesOf(
        runtime,
        [...fresh, ...released].slice(-limit).sort((a, b) => a.seq - b.seq),
      ),
    ),
  );
}

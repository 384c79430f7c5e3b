import type { VisibleBoard } from "../../agent/context.js";
import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { checkCount } from "../../board/check.js";
import { type ArtifactFilter, type ArtifactQuery, toQuery } from "../../board/filter.js";
import { isVisible } from "../../board/visibility.js";
import { ruleAgainst } from "../../match/accept.js";
import { ancestors } from "../../store/store.js";
import type { Attempt } from "./attempt.js";
import { envelopesOf } from "./input.js";

const PAGE = 1000;

/** Whether the attempt's agent may read an artifact: by its visibility and, on a timer, by its `consumes`. */
export function mayRead({ agent }: Attempt, artifact: StoredArtifact): boolean {
  if (!isVisible(artifact, agent, Date.now())) return false;
  if (!agent.schedule || agent.subscriptions.length === 0) return true;
  return agent.subscriptions.some(
    (subscription) => ruleAgainst(subscription, artifact) === undefined,
  );
}

/** Answers a query as if the board held only what the agent may read. The result is oldest first. */
export async function readVisible(
  attempt: Attempt,
  query: ArtifactQuery,
  accepts = (artifact: StoredArtifact) => mayRead(attempt, artifact),
): Promise<StoredArtifact[]> {
  const { limit = Infinity, newestFirst } = query;
  const found: StoredArtifact[] = [];
  let cursor: ArtifactQuery = {};
  for (let size = Math.min(limit, PAGE); found.length < limit; size = Math.min(size * 4, PAGE)) {
    const page = await attempt.runtime.backend.artifacts({ ...query, ...cursor, limit: size });
    for (const artifact of page)
      if (found.length < limit && accepts(artifact)) found.push(artifact);
    if (page.length < size) break;
    cursor = { [newestFirst ? "before" : "after"]: page.at(-1)?.seq };
  }
  return newestFirst ? found.reverse() : found;
}

export function visibleBoard(attempt: Attempt): VisibleBoard {
  const { runtime, job } = attempt;
  const read = async (filter: ArtifactFilter, newestFirst: boolean): Promise<Artifact[]> =>
    envelopesOf(runtime, await readVisible(attempt, { ...toQuery(filter), newestFirst }));
  return {
    query: ((filter = {}) => read(filter, false)) as VisibleBoard["query"],
    latest: (filter = {}) => read(filter, true),
    async lineage({ depth = Infinity } = {}) {
      const all = await ancestors(runtime.backend, job.inputs, checkCount(depth, "depth", 0));
      return envelopesOf(
        runtime,
        all.filter((artifact) => mayRead(attempt, artifact)),
      );
    },
  };
}

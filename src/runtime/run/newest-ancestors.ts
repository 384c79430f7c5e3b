import type { StoredArtifact } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";

/**
 * The newest `limit` ancestors of `inputs` that `accepts`, newest first, at most `depth` generations
 * back. A parent is older than its children, so the walk always goes on from the newest artifact
 * that it has found, and can stop without reading the rest.
 */
export async function newestAncestors(
  backend: StoreBackend,
  inputs: readonly StoredArtifact[],
  { depth, limit }: { depth: number; limit: number },
  accepts: (artifact: StoredArtifact) => boolean,
): Promise<StoredArtifact[]> {
  /** The fewest generations between each artifact and an input. */
  const distances = new Map(inputs.map(({ id }) => [id, 0]));
  /** Oldest first. */
  let frontier: StoredArtifact[] = [];
  const visitParents = async (children: readonly StoredArtifact[], distance: number) => {
    if (distance > depth) return;
    const ids: string[] = [];
    for (const id of [...new Set(children.map(({ parents }) => parents))].flat()) {
      if (!distances.has(id)) ids.push(id);
      distances.set(id, Math.min(distances.get(id) ?? Infinity, distance));
    }
    if (ids.length > 0)
      frontier = frontier.concat(await backend.artifacts({ ids })).sort((a, b) => a.seq - b.seq);
  };

  const found: StoredArtifact[] = [];
  await visitParents(inputs, 1);
  for (let next = frontier.pop(); next && found.length < limit; next = frontier.pop()) {
    if (accepts(next)) found.push(next);
    if (found.length < limit) await visitParents([next], (distances.get(next.id) as number) + 1);
  }
  return found;
}

import type { StoredArtifact } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";

// A process knows only its own calls. So a call that joins the work of another process, by
// repeating an idempotency key, leaves a mark on the board. The mark goes with its workflow.

function markOf({ id, correlationId }: StoredArtifact): StateKey {
  return { scope: "workflow", owner: correlationId, key: `joined:${id}` };
}

export async function markJoined(committer: Committer, origin: StoredArtifact): Promise<void> {
  await committer.commit({ state: [{ ...markOf(origin), apply: () => true }] });
}

/** If the board cannot be read, the answer is no, so that giving up still stops the work. */
export function wasJoined(backend: StoreBackend, origin: StoredArtifact): Promise<boolean> {
  return backend.state(markOf(origin)).then(Boolean, () => false);
}

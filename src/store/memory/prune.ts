import type { StoredArtifact } from "../../board/artifact.js";
import type { PruneRule } from "../backend.js";
import { runOfJournalKey } from "../journal.js";
import type { MemoryBoard } from "./board.js";

/** Applies `StoreBackend.prune` to a board in memory. */
export function prune(board: MemoryBoard, rule: PruneRule): number {
  const needed = new Set<string>();
  const busyWorkflows = new Set<string>();
  const keep = ({ id, origin }: StoredArtifact) => needed.add(id).add(origin?.id ?? id);
  for (const { artifact } of board.deliveries.all()) keep(artifact);
  for (const run of board.runs.unfinished.all()) {
    busyWorkflows.add(run.correlationId);
    const inputs = "status" in run ? board.artifacts.select({ ids: run.inputs }) : run.inputs;
    for (const input of inputs) keep(input);
    if (run.originId !== undefined) needed.add(run.originId);
  }

  const removed = board.artifacts.prune(rule, ({ id }) => needed.has(id));
  const gone = new Set(removed.map(({ id }) => id));
  board.drops.remove(board.drops.rows.length, ({ artifactId }) => gone.has(artifactId));
  pruneRuns(board, rule.types ? {} : rule, gone);

  const isWorkflowGone = (correlationId: string) =>
    !busyWorkflows.has(correlationId) &&
    board.artifacts.select({ correlationId, limit: 1 }).length === 0;
  const isRunGone = (id: string | undefined) =>
    id !== undefined && board.runs.select({ id }).length === 0;
  for (const [id, { scope, owner, key }] of board.state) {
    if (scope === "workflow" && (isWorkflowGone(owner) || isRunGone(runOfJournalKey(key))))
      board.state.delete(id);
  }
  return removed.length;
}

function pruneRuns(
  board: MemoryBoard,
  { before = -Infinity, keep = Infinity }: PruneRule,
  gone: Set<string>,
): void {
  const { finished } = board.runs;
  let surplus = finished.rows.filter(({ inputs }) => inputs.length === 0).length - keep;
  finished.remove(finished.rows.length, (run) => {
    const { inputs } = run;
    if (inputs.length === 0)
      return surplus-- > 0 || (board.runs.recordOf(run).endedAt ?? 0) < before;
    if (!inputs.some((id) => gone.has(id))) return false;
    return inputs.length === 1 || board.artifacts.select({ ids: inputs, limit: 1 }).length === 0;
  });
}

import type { StoreBackend } from "../../store/backend.js";
import type { RecordedWrite } from "../../store/journal.js";
import { addByKey, applyWrites, type MemoryWrite } from "./effects.js";
import type { StepScope } from "./step-scope.js";

/** What becomes of the memory writes that were made inside a step. */
export interface StepWrites {
  /** They go into the step's entry. A replay gives them to the run again. */
  readonly recorded: RecordedWrite[];
  /** They go into the step's commit, and so take effect at once. */
  readonly committed: MemoryWrite[];
}

export const hasUpdate = ({ effects }: StepScope) =>
  effects.writes?.some(({ kind }) => kind === "update") === true;

/**
 * The function of `memory.update` cannot be stored, and recording its result would make a replay undo
 * what other runs have written since. So an update is committed with its step. Only where that
 * would be wrong is its result recorded: without `mayCommit`, or after a write to the same key that
 * waits for the run's commit.
 */
export async function splitUpdates(
  backend: StoreBackend,
  step: StepScope,
  mayCommit: boolean,
): Promise<StepWrites> {
  const split: StepWrites = { recorded: [], committed: [] };
  for (const writes of addByKey(new Map(), step.effects.writes ?? []).values()) {
    const { scope, owner, key } = writes[0] as MemoryWrite;
    const stateKey = { scope, owner, key };
    const earlier = step.parent?.open.pendingWrites(stateKey) ?? [];
    if (writes.every(({ kind }) => kind !== "update")) {
      for (const write of writes) split.recorded.push(write as RecordedWrite);
    } else if (mayCommit && earlier.length === 0) {
      for (const write of writes) split.committed.push(write);
    } else {
      const all = [...earlier, ...writes];
      const value = applyWrites(await backend.state(stateKey), all);
      split.recorded.push({ ...stateKey, kind: "set", value });
    }
  }
  return split;
}

import { NONE } from "../../board/artifact.js";
import type { Delivery, Drop } from "../../board/work.js";
import type { BoardRecord, Change, Refusal, StateKey, StateWrite } from "../backend.js";
import { ArtifactTable } from "./artifacts.js";
import { Log } from "./log.js";
import { RunTable } from "./runs.js";

type StateRow = StateKey & { readonly value: unknown };

export const stateId = ({ scope, owner, key }: StateKey) => `${scope}\0${owner}\0${key}`;

const CONFLICT: Refusal = { refused: "conflict" };

/** The tables of a board in memory, and the writes to them. */
export class MemoryBoard {
  readonly artifacts = new ArtifactTable();
  readonly runs = new RunTable();
  readonly deliveries = new Map<string, Delivery>();
  readonly drops = new Log<Drop>();
  readonly state = new Map<string, StateRow>();

  commit(change: Change): Refusal | undefined {
    const refusal = this.#refusal(change);
    if (refusal) return refusal;
    // The only step that can throw goes first.
    if (change.state) this.#writeState(change.state);
    for (const artifact of change.artifacts ?? NONE) {
      artifact.seq = this.artifacts.lastSeq + 1;
      this.artifacts.add(artifact);
    }
    if (change.settle) for (const { id } of change.settle) this.deliveries.delete(id);
    if (change.open) for (const delivery of change.open) this.deliveries.set(delivery.id, delivery);
    if (change.drops) for (const drop of change.drops) this.drops.rows.push(drop);
    if (change.run) this.runs.put(change.run);
    if (change.queue) for (const run of change.queue) this.runs.unfinished.set(run.id, run);
    return undefined;
  }

  insert(record: BoardRecord): void {
    if (record.kind === "artifact") this.artifacts.add(record.artifact);
    else if (record.kind === "run") this.runs.put(record.run);
    else if (record.kind === "drop") this.drops.rows.push(record.drop);
    else if (record.kind === "state") this.state.set(stateId(record.state), record.state);
    else {
      const { artifactId, ...delivery } = record.delivery;
      const [artifact] = this.artifacts.select({ ids: [artifactId] });
      if (!artifact) throw new Error(`The artifact ${artifactId} of a delivery is missing.`);
      this.deliveries.set(delivery.id, { ...delivery, artifact });
    }
  }

  /** Takes its lists at once, so that later commits do not show in it. */
  *records(): Generator<BoardRecord> {
    const artifacts = [...this.artifacts.all];
    const deliveries = [...this.deliveries.values()];
    const runs = this.runs.select({});
    const drops = [...this.drops.rows];
    const states = [...this.state.values()];
    for (const artifact of artifacts) yield { kind: "artifact", artifact };
    for (const { artifact, ...delivery } of deliveries) {
      yield { kind: "delivery", delivery: { ...delivery, artifactId: artifact.id } };
    }
    for (const run of runs) yield { kind: "run", run };
    for (const drop of drops) yield { kind: "drop", drop };
    for (const state of states) yield { kind: "state", state };
  }

  #refusal({ artifacts, settle, run, from }: Change): Refusal | undefined {
    if (run && from && this.runs.unfinishedStatus(run.id) !== from) return CONFLICT;
    if (settle?.some(({ id }) => !this.deliveries.has(id))) return CONFLICT;
    for (const artifact of artifacts ?? NONE) {
      const first = this.artifacts.duplicateOf(artifact);
      if (first) return { refused: "duplicate", first };
    }
    return undefined;
  }

  #writeState(writes: readonly StateWrite[]): void {
    const staged = new Map<string, StateRow>();
    for (const { apply, ...key } of writes) {
      const id = stateId(key);
      staged.set(id, { ...key, value: apply((staged.get(id) ?? this.state.get(id))?.value) });
    }
    for (const [id, row] of staged) {
      if (row.value === undefined) this.state.delete(id);
      else this.state.set(id, row);
    }
  }
}

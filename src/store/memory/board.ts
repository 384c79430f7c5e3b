import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery, Drop, QueuedRun } from "../../board/work.js";
import type { BoardRecord } from "../backend.js";
import type { Change, Refusal } from "../change.js";
import { ArtifactTable } from "./artifacts.js";
import { Log } from "./log.js";
import { RunTable } from "./runs.js";
import { StateTable } from "./state.js";
import { Table } from "./table.js";

const CONFLICT: Refusal = { refused: "conflict" };

/** The tables of a board in memory, and the writes to them. */
export class MemoryBoard {
  readonly artifacts = new ArtifactTable();
  readonly runs = new RunTable(this.artifacts);
  readonly deliveries = new Table<Delivery>();
  readonly drops = new Log<Drop>();
  readonly state = new StateTable();

  commit(change: Change): Refusal | undefined {
    const {
      artifacts = NONE,
      settle = NONE,
      open = NONE,
      queue = NONE,
      drops,
      run,
      from,
      state,
    } = change;
    const { deliveries, runs } = this;
    if (run && from && runs.unfinishedStatus(run.id) !== from) return CONFLICT;
    if (change.during && runs.unfinishedStatus(change.during.id) !== "queued") return CONFLICT;
    for (let at = 0; at < settle.length; at++)
      if (!deliveries.get((settle[at] as Delivery).id)) return CONFLICT;
    for (let at = 0; at < artifacts.length; at++) {
      const artifact = artifacts[at] as StoredArtifact;
      const first = artifact.extras && this.artifacts.duplicateOf(artifact);
      if (first) return { refused: "duplicate", first };
    }

    // The only step that can throw goes first.
    if (state) this.state.write(state);
    for (let at = 0; at < artifacts.length; at++)
      this.artifacts.add(artifacts[at] as StoredArtifact, this.artifacts.lastSeq + 1);
    for (let at = 0; at < settle.length; at++) deliveries.delete((settle[at] as Delivery).id);
    for (let at = 0; at < open.length; at++) deliveries.put(open[at] as Delivery);
    if (drops) for (const drop of drops) this.drops.rows.push(drop);
    if (run) runs.put(run);
    for (let at = 0; at < queue.length; at++) runs.unfinished.put(queue[at] as QueuedRun);
    return undefined;
  }

  insert(record: BoardRecord): void {
    if (record.kind === "artifact") this.artifacts.add(record.artifact);
    else if (record.kind === "run") this.runs.put(record.run);
    else if (record.kind === "drop") this.drops.rows.push(record.drop);
    else if (record.kind === "state") {
      const { value, ...key } = record.state;
      this.state.put(key, value);
    } else {
      const { artifactId, ...delivery } = record.delivery;
      const artifact = this.artifacts.get(artifactId);
      if (!artifact) throw new Error(`The artifact ${artifactId} of a delivery is missing.`);
      this.deliveries.put({ ...delivery, artifact });
    }
  }

  /** Takes its lists at once, so that later commits do not show in it. */
  *records(): Generator<BoardRecord> {
    const artifacts = [...this.artifacts.all];
    const deliveries = [...this.deliveries.all()];
    const runs = this.runs.select({});
    const drops = [...this.drops.rows];
    const states = Array.from(this.state, ([, key]) => ({ ...key, value: this.state.read(key) }));
    for (const artifact of artifacts) yield { kind: "artifact", artifact };
    for (const { artifact, ...delivery } of deliveries) {
      yield { kind: "delivery", delivery: { ...delivery, artifactId: artifact.id } };
    }
    for (const run of runs) yield { kind: "run", run };
    for (const drop of drops) yield { kind: "drop", drop };
    for (const state of states) yield { kind: "state", state };
  }
}

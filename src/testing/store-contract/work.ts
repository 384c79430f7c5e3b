import { deepStrictEqual } from "node:assert";
import { queuedRecord, type RunStatus } from "../../board/work.js";
import { type Cases, commit, finds } from "./case.js";
import {
  AWKWARD_TEXT,
  artifact,
  delivery,
  drop,
  fullArtifact,
  fullRecord,
  queued,
  record,
} from "./samples.js";

export const workCases: Cases = {
  async "a queued run is stored as its record"(board) {
    const [a, b] = [artifact(), artifact()];
    const trigger = { type: "timer", iteration: 2, fireTime: 1_800_000_000_000 } as const;
    const queue = [
      queued([b, a], { subscription: AWKWARD_TEXT, trigger: { type: "batch", reason: "size" } }),
      queued([], { subscription: null, trigger }),
    ];
    await commit(board, { artifacts: [a, b], queue });
    deepStrictEqual(await board.runs({}), queue.map(queuedRecord));
  },

  async "a run's new record replaces the old one whole"(board) {
    const note = artifact();
    const run = queued([note]);
    await commit(board, { artifacts: [note], queue: [run] });
    let from: RunStatus = "queued";
    const later = ["queued", "waiting", "failed", "dismissed"] as const;
    for (const next of [fullRecord(run), ...later.map((status) => record(run, status))]) {
      await commit(board, { run: next, from });
      deepStrictEqual(await board.runs({ id: run.id }), [next]);
      deepStrictEqual(await board.runs({ artifactId: note.id }), [next]);
      from = next.status;
    }
  },

  async "a record without a former status is a new run"(board) {
    const note = artifact();
    const [done, failed] = [record(queued([note]), "completed"), fullRecord(queued([note]))];
    await commit(board, { artifacts: [note], run: done }, { run: failed });
    deepStrictEqual(await board.runs({ artifactId: note.id }), [done, failed]);
  },

  async "unfinished runs keep the order in which they were queued"(board) {
    const [a, b, c] = [queued([]), queued([]), queued([])];
    await commit(
      board,
      { queue: [a, b] },
      { queue: [c] },
      { run: record(b, "waiting"), from: "queued" },
      { run: record(a, "failed"), from: "queued" },
      { run: record(a, "queued"), from: "failed" },
    );
    await finds(board.runs({ statuses: ["waiting", "queued"] }), a, b, c);
  },

  async "runs are selected by every condition"(board) {
    const [x, y] = [artifact(), artifact({ correlationId: "other" })];
    const [a, b] = [queued([x]), queued([y, x, x], { agent: "b" })];
    const [c, d] = [queued([y]), queued([x, y], { agent: "b" })];
    await commit(
      board,
      { artifacts: [x, y], queue: [a, b, c, d] },
      { run: record(a, "completed"), from: "queued" },
      { run: record(b, "cancelled"), from: "queued" },
      { run: record(c, "failed"), from: "queued" },
    );
    await finds(board.runs({}), a, b, c, d);
    await finds(board.runs({ newestFirst: true, limit: 3 }), d, c, b);
    await finds(board.runs({ limit: 1 }), a);
    await finds(board.runs({ limit: 0 }));
    await finds(board.runs({ id: b.id }), b);
    await finds(board.runs({ id: b.id, statuses: ["queued"] }));
    await finds(board.runs({ id: "no such id" }));
    await finds(board.runs({ agent: "b" }), b, d);
    await finds(board.runs({ correlationId: "other" }), b, c);
    await finds(board.runs({ artifactId: x.id }), a, b, d);
    await finds(board.runs({ artifactId: y.id, agent: "b", correlationId: "workflow" }), d);
    await finds(board.runs({ statuses: ["failed"] }), c);
    await finds(board.runs({ statuses: ["queued", "completed"] }), a, d);
    await finds(board.runs({ statuses: ["queued", "failed"], newestFirst: true, limit: 1 }), d);
    await finds(board.runs({ statuses: ["queued", "failed"], correlationId: "other" }), c);
    await finds(board.runs({ statuses: [] }));
  },

  async "open deliveries come back in order, with their artifacts"(board) {
    const [x, y] = [fullArtifact(), artifact({ correlationId: "other" })];
    const a = delivery(y, { subscription: null, at: 1_800_000_000_000 });
    const b = delivery(x, { agent: "b", subscription: AWKWARD_TEXT });
    const [c, d] = [delivery(x), delivery(y, { agent: "b" })];
    await commit(board, { artifacts: [x, y], open: [a, b, c] }, { settle: [c], open: [d] });
    deepStrictEqual(await board.deliveries({}), [a, b, d]);
    await finds(board.deliveries({ newestFirst: true, limit: 2 }), d, b);
    await finds(board.deliveries({ agent: "b" }), b, d);
    await finds(board.deliveries({ artifactId: y.id }), a, d);
    await finds(board.deliveries({ correlationId: "other", agent: "b" }), d);
    await finds(board.deliveries({ correlationId: "workflow" }), b);
  },

  async "a delivery can be settled and opened anew in one commit"(board) {
    const note = artifact();
    const held = delivery(note, { subscription: null });
    const released = { ...held, subscription: "Note" };
    await commit(board, { artifacts: [note], open: [held] }, { settle: [held], open: [released] });
    deepStrictEqual(await board.deliveries({}), [released]);
  },

  async "drops come back in order and are selected by every condition"(board) {
    const [x, y] = [artifact(), artifact({ correlationId: "other" })];
    const [a, b, c] = [
      drop(y),
      drop(x, { agent: "b", reason: "expired" }),
      drop(y, { agent: "b" }),
    ];
    await commit(board, { artifacts: [x, y], drops: [a, b] }, { drops: [c] });
    deepStrictEqual(await board.drops({}), [a, b, c]);
    deepStrictEqual(await board.drops({ newestFirst: true, limit: 2 }), [c, b]);
    deepStrictEqual(await board.drops({ agent: "b" }), [b, c]);
    deepStrictEqual(await board.drops({ artifactId: x.id }), [b]);
    deepStrictEqual(await board.drops({ correlationId: "other", agent: "a" }), [a]);
  },
};

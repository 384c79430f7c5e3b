import { deepStrictEqual, ok, strictEqual } from "node:assert";
import type { StateKey } from "../../store/change.js";
import { type Cases, commit, dumpOf, finds } from "./case.js";
import {
  artifact,
  delivery,
  drop,
  everything,
  fullArtifact,
  MEMORY,
  queued,
  record,
  set,
} from "./samples.js";

const at = (createdAt: number) => artifact({ createdAt });
const loops = (owner: string): StateKey => ({ scope: "workflow", owner, key: "loops" });

export const pruneCases: Cases = {
  async "prune removes what either rule selects"(board) {
    const [a, b, c, d, e, f] = [at(50), at(9), at(50), at(50), at(19), at(20)];
    await commit(board, { artifacts: [a, b, c, d, e, f] });
    strictEqual(await board.prune({}), 0);
    strictEqual(await board.prune({ keep: 6, before: 9 }), 0);
    strictEqual(await board.prune({ before: 10 }), 1);
    await finds(board.artifacts({}), a, c, d, e, f);
    strictEqual(await board.prune({ keep: 4 }), 1);
    strictEqual(await board.prune({ keep: 3, before: 20 }), 2);
    await finds(board.artifacts({}), d, f);
    await finds(board.artifacts({ ids: [a.id, d.id], types: ["Note"] }), d);
    strictEqual(await board.count({ correlationId: "workflow" }), 2);
  },

  async "prune by type, where the backend offers it, passes over all else"(board) {
    if (!board.prunesByType) return;
    const of = (type: string, createdAt: number) => artifact({ type, createdAt });
    const [a, b, c, d, e] = [of("Keep", 1), of("Log", 9), of("Log", 1), of("Log", 9), of("Tmp", 9)];
    const fired = record(queued([]), "completed");
    await commit(board, { artifacts: [a, b, c, d, e] }, { run: fired });
    strictEqual(await board.prune({ types: [], keep: 0 }), 0);
    strictEqual(await board.prune({ types: ["Log"], keep: 3 }), 0);
    strictEqual(await board.prune({ types: ["Log"], before: 2 }), 1);
    strictEqual(await board.prune({ types: ["Log"], keep: 1 }), 1);
    await finds(board.artifacts({}), a, d, e);
    strictEqual(await board.prune({ types: ["Log", "Tmp"], keep: 0 }), 2);
    await finds(board.artifacts({}), a);
    await finds(board.runs({}), fired);
  },

  async "prune keeps what unfinished work needs, until it is finished"(board) {
    const [a, b, c, d, e, free] = [at(1), at(1), at(1), at(1), at(1), at(1)];
    const [pending, asked, dead, open] = [queued([a, b]), queued([c]), queued([d]), delivery(e)];
    await commit(
      board,
      { artifacts: [a, b, c, d, e, free], queue: [pending, asked, dead], open: [open] },
      { run: record(asked, "waiting"), from: "queued" },
      { run: record(dead, "failed"), from: "queued" },
    );
    strictEqual(await board.prune({ keep: 0, before: 2 }), 1);
    await finds(board.artifacts({}), a, b, c, d, e);
    await finds(board.runs({}), pending, asked, dead);
    await commit(board, { run: record(dead, "dismissed"), from: "failed", settle: [open] });
    strictEqual(await board.prune({ before: 2 }), 2);
    await finds(board.artifacts({}), a, b, c);
  },

  async "prune gets past a long stretch of needed artifacts"(board) {
    const artifacts = Array.from({ length: 3000 }, () => at(1));
    await commit(board, {
      artifacts,
      open: artifacts.slice(0, 1500).map((each) => delivery(each)),
    });
    strictEqual(await board.prune({ keep: 700 }), 800);
    strictEqual(await board.prune({ before: 2 }), 700);
    await finds(board.artifacts({}), ...artifacts.slice(0, 1500));
  },

  async "with an artifact go its drops and its idempotency key"(board) {
    const [old, recent] = [{ ...fullArtifact(), createdAt: 1 }, at(9)];
    await commit(board, { artifacts: [old, recent], drops: [drop(old), drop(recent)] });
    await board.prune({ before: 2 });
    deepStrictEqual(await board.drops({}), [drop(recent)]);
    await commit(board, { artifacts: [fullArtifact()] });
  },

  async "with its last input goes a finished run"(board) {
    const [a, b, c] = [at(1), at(2), at(3)];
    const [single, pair, reversed] = [queued([a]), queued([a, b]), queued([c, a])];
    await commit(board, { artifacts: [a, b, c] });
    for (const run of [single, pair, reversed]) {
      await commit(board, { run: record(run, "completed", { endedAt: 1 }) });
    }
    await board.prune({ before: 2 });
    await finds(board.runs({}), pair, reversed);
    await board.prune({ before: 3 });
    await finds(board.runs({}), reversed);
    await board.prune({ keep: 0 });
    deepStrictEqual(await dumpOf(board), []);
  },

  async "finished runs without inputs are pruned by when they ended"(board) {
    const ended = (endedAt: number) => record(queued([]), "completed", { endedAt });
    const [a, b, c] = [ended(1), ended(2), ended(3)];
    const dead = record(queued([]), "failed", { endedAt: 1 });
    await commit(board, { run: a }, { run: b }, { run: c }, { run: dead });
    strictEqual(await board.prune({ before: 2 }), 0);
    await finds(board.runs({}), b, c, dead);
    await board.prune({ keep: 1 });
    await finds(board.runs({}), c, dead);
    await board.prune({ keep: 0 });
    await finds(board.runs({}), dead);
  },

  async "a workflow's state goes with its last artifact and run; an agent's stays"(board) {
    const old = ["gone", "kept"].map((correlationId) => artifact({ correlationId, createdAt: 1 }));
    const run = queued([], { correlationId: "busy" });
    const keys = [loops("gone"), loops("kept"), loops("busy"), MEMORY];
    const values = () => Promise.all(keys.map((key) => board.state(key)));
    await commit(board, {
      artifacts: [...old, artifact({ correlationId: "kept" })],
      queue: [run],
      state: keys.map((key) => set(1, key)),
    });
    await board.prune({ before: 2 });
    deepStrictEqual(await values(), [undefined, 1, 1, 1]);
    await commit(board, { run: record(run, "completed", { endedAt: 1 }), from: "queued" });
    await board.prune({ keep: 0 });
    deepStrictEqual(await values(), [undefined, undefined, undefined, 1]);
  },

  async "a seq is never reused"(board) {
    const [old, next] = [artifact(), artifact()];
    await commit(board, { artifacts: [old] });
    await board.prune({ keep: 0 });
    await board.vacuum();
    await commit(board, { artifacts: [next] });
    ok(next.seq > old.seq);
  },

  async "vacuum changes nothing that can be read"(board) {
    await commit(board, { artifacts: [at(1)] }, everything());
    await board.prune({ before: 2 });
    const before = await dumpOf(board);
    await board.vacuum();
    deepStrictEqual(await dumpOf(board), before);
  },
};

import { deepStrictEqual, ok, rejects, strictEqual } from "node:assert";
import { NO_USAGE } from "../../board/usage.js";
import type { Change } from "../../store/change.js";
import { type Cases, commit, dumpOf, finds } from "./case.js";
import { artifact, delivery, everything, INCREMENT, MEMORY, queued, record } from "./samples.js";

const CONFLICT = { refused: "conflict" };

const keyed = (idempotencyKey: string, type = "Note") =>
  artifact({ type, extras: { idempotencyKey } });

function throwing(error: Error): Change {
  const apply = () => {
    throw error;
  };
  return { ...everything(), state: [INCREMENT, { ...MEMORY, apply }] };
}

export const commitCases: Cases = {
  async "an empty change, and one for observers only, write nothing"(board) {
    await commit(board, {}, { usage: NO_USAGE, thrown: new Error("for observers") });
    deepStrictEqual(await dumpOf(board), []);
  },

  async "settling a delivery that is not open is a conflict and writes nothing"(board) {
    const note = artifact();
    const [settled, open] = [delivery(note), delivery(note)];
    await commit(board, { artifacts: [note], open: [settled, open] }, { settle: [settled] });
    const before = await dumpOf(board);
    deepStrictEqual(await board.commit({ ...everything(), settle: [open, settled] }), CONFLICT);
    deepStrictEqual(await dumpOf(board), before);
  },

  async "a run that lacks the expected status is a conflict and writes nothing"(board) {
    const note = artifact();
    const [done, pending, unknown] = [queued([note]), queued([note]), queued([note])];
    await commit(
      board,
      { artifacts: [note], queue: [done, pending] },
      { run: record(done, "completed"), from: "queued" },
    );
    const before = await dumpOf(board);
    for (const [run, from] of [
      [done, "queued"],
      [pending, "waiting"],
      [unknown, "queued"],
    ] as const) {
      const change = { ...everything(), run: record(run, "completed"), from };
      deepStrictEqual(await board.commit(change), CONFLICT);
    }
    deepStrictEqual(await dumpOf(board), before);
  },

  async "an idempotency key is taken within its type only"(board) {
    const first = keyed("k");
    await commit(board, { artifacts: [first, keyed("k", "Other"), keyed("K")] });
    const before = await dumpOf(board);
    const change = everything();
    change.artifacts.push(keyed("k"));
    deepStrictEqual(await board.commit(change), { refused: "duplicate", first });
    deepStrictEqual(await dumpOf(board), before);
  },

  async "a state write that throws rejects with its error and writes nothing"(board) {
    const note = artifact();
    const [open, run] = [delivery(note), queued([note])];
    await commit(board, { artifacts: [note], open: [open], queue: [run] });
    const before = await dumpOf(board);
    const error = new Error("no");
    const finish: Change = { settle: [open], run: record(run, "completed"), from: "queued" };
    await rejects(
      async () => board.commit({ ...throwing(error), ...finish }),
      (thrown) => thrown === error,
    );
    deepStrictEqual(await dumpOf(board), before);
  },

  async "commits take effect and settle in the order of the calls"(board) {
    const artifacts = Array.from({ length: 1200 }, () => artifact());
    const settled: number[] = [];
    await Promise.all(
      artifacts.map(async (each, index) => {
        await board.commit({ artifacts: [each] });
        settled.push(index);
      }),
    );
    deepStrictEqual(settled, [...artifacts.keys()]);
    await finds(board.artifacts({}), ...artifacts);
  },

  async "commits made together see each other, and a refused one harms no other"(board) {
    const [first, output, last] = [keyed("k"), artifact(), artifact()];
    const [open, run] = [delivery(first), queued([first])];
    const finish: Change = { run: record(run, "completed"), from: "queued" };
    const error = new Error("no");
    const changes: Change[] = [
      { artifacts: [first], open: [open], queue: [run], state: [INCREMENT] },
      { artifacts: [keyed("k")], state: [INCREMENT] },
      { ...throwing(error), ...finish, settle: [open] },
      { ...finish, artifacts: [output] },
      { ...everything(), ...finish },
      { settle: [open] },
      { ...everything(), settle: [open] },
      { artifacts: [last], state: [INCREMENT] },
    ];
    const outcomes = await Promise.all(
      changes.map((change) => (async () => board.commit(change))().catch((thrown) => thrown)),
    );
    const duplicate = { refused: "duplicate", first };
    const written = undefined;
    deepStrictEqual(outcomes, [
      written,
      duplicate,
      error,
      written,
      CONFLICT,
      written,
      CONFLICT,
      written,
    ]);
    deepStrictEqual(await board.artifacts({}), [first, output, last]);
    await finds(board.runs({}), run);
    await finds(board.deliveries({}));
    strictEqual(await board.state(MEMORY), 2);
    ok(first.seq < output.seq && output.seq < last.seq);
  },
};

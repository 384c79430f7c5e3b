import { deepStrictEqual, ok, rejects } from "node:assert";
import { queuedRecord } from "../../board/work.js";
import type { BoardRecord, StoreBackend } from "../../store/backend.js";
import { type Cases, commit, dumpOf, finds } from "./case.js";
import {
  AWKWARD_TEXT,
  artifact,
  awkwardValues,
  delivery,
  drop,
  everything,
  fullArtifact,
  fullRecord,
  MEMORY,
  queued,
  record,
  set,
} from "./samples.js";

/** Writes rows of every kind, with a gap in `seq`. */
export async function fill(board: StoreBackend): Promise<void> {
  const full = fullArtifact();
  await commit(
    board,
    { artifacts: [artifact({ createdAt: 1 }), full], run: record(queued([full]), "completed") },
    { run: fullRecord(queued([full])) },
    everything(),
    { state: [set(awkwardValues(), { scope: "workflow", owner: "workflow", key: AWKWARD_TEXT })] },
  );
  await board.prune({ before: 2 });
}

async function* stream(records: BoardRecord[], error?: Error): AsyncIterable<BoardRecord> {
  yield* records;
  if (error) throw error;
}

export const transferCases: Cases = {
  async "a dump holds the whole board, artifacts first and each kind in order"(board) {
    const [a, b] = [artifact(), fullArtifact()];
    const [open, queue, drops] = [
      [delivery(b), delivery(a)],
      [queued([b]), queued([a])],
      [drop(b), drop(a)],
    ];
    await commit(board, { artifacts: [a, b], open, queue, drops, state: [set(1n)] });
    const dump = await dumpOf(board);
    deepStrictEqual(
      dump.slice(0, 2),
      [a, b].map((each) => ({ kind: "artifact", artifact: each })),
    );
    deepStrictEqual(
      dump.slice(2).sort((x, y) => x.kind.localeCompare(y.kind)),
      [
        ...open.map(({ artifact: { id }, ...rest }) => ({
          kind: "delivery",
          delivery: { ...rest, artifactId: id },
        })),
        ...drops.map((each) => ({ kind: "drop", drop: each })),
        ...queue.map((run) => ({ kind: "run", run: queuedRecord(run) })),
        { kind: "state", state: { ...MEMORY, value: 1n } },
      ],
    );
  },

  async "a dump shows one moment, while commits go on"(board) {
    await fill(board);
    const expected = await dumpOf(board);
    const dump: BoardRecord[] = [];
    for await (const each of board.dump()) {
      if (dump.push(each) === 1) await commit(board, everything());
    }
    deepStrictEqual(dump, expected);
  },

  async "a dump that is left early holds nothing up"(board) {
    await fill(board);
    for await (const _ of board.dump()) break;
    await commit(board, everything());
    await board.vacuum();
  },

  async "a restored board equals the dumped one, and work goes on from it"(board, stores) {
    await fill(board);
    const copy = await stores.create();
    await copy.restore(board.dump());
    const withUnorderedState = (dump: BoardRecord[]) => [
      dump.filter(({ kind }) => kind !== "state"),
      new Set(dump.filter(({ kind }) => kind === "state")),
    ];
    deepStrictEqual(
      withUnorderedState(await dumpOf(copy)),
      withUnorderedState(await dumpOf(board)),
    );

    const [next, old] = [artifact(), await copy.artifacts({})];
    await commit(copy, { artifacts: [next], settle: await copy.deliveries({}) });
    ok(old.every(({ seq }) => seq < next.seq));
    deepStrictEqual(await copy.commit({ artifacts: [fullArtifact()] }), {
      refused: "duplicate",
      first: old[0],
    });
    await copy.prune({ keep: 0 });
    await finds(copy.artifacts({}), ...old);
  },

  async "a restore whose source throws changes nothing"(board, stores) {
    await fill(board);
    const [copy, records, error] = [await stores.create(), await dumpOf(board), new Error("torn")];
    await rejects(copy.restore(stream(records, error)), (thrown) => thrown === error);
    deepStrictEqual(await dumpOf(copy), []);
    await copy.restore(stream(records));
    deepStrictEqual(await copy.artifacts({}), await board.artifacts({}));
  },

  async "only an empty board can be restored into"(board) {
    await commit(board, { state: [set(1)] });
    const before = await dumpOf(board);
    const records = stream([{ kind: "artifact", artifact: artifact({ seq: 1 }) }]);
    await rejects(board.restore(records), { code: "conflict" });
    deepStrictEqual(await dumpOf(board), before);
  },
};

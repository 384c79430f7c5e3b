import { deepStrictEqual, strictEqual } from "node:assert";
import type { StoredArtifact } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";
import { type Cases, commit, finds } from "./case.js";
import { artifact, delivery, queued, record } from "./samples.js";

function newOrigin(): StoredArtifact {
  const origin = artifact();
  return { ...origin, origin: { id: origin.id } };
}

const madeFrom = ({ id }: StoredArtifact) => artifact({ origin: { id } });

/** Fills a board, and returns the check that it, or a copy of it, has kept the origins. */
async function fill(board: StoreBackend): Promise<(copy: StoreBackend) => Promise<void>> {
  const origin = newOrigin();
  const made = madeFrom(origin);
  const [open, done] = [queued([], { originId: origin.id }), queued([], { originId: origin.id })];
  await commit(
    board,
    { artifacts: [origin, made, artifact()], open: [delivery(made)], queue: [open, done] },
    { run: record(done, "completed", { endedAt: 1000 }), from: "queued" },
  );
  return async (copy) => {
    const found = [...(await copy.artifacts({})), (await copy.deliveries({}))[0]?.artifact];
    deepStrictEqual(
      found.map((each) => each?.origin?.id),
      [origin.id, origin.id, undefined, origin.id],
    );
    deepStrictEqual(
      (await copy.runs({})).map(({ originId }) => originId),
      [origin.id, origin.id],
    );
  };
}

export const originCases: Cases = {
  async "artifacts and runs keep their origin, also through a dump"(board, stores) {
    if (!board.keepsOrigins) return;
    const check = await fill(board);
    await check(board);
    const copy = await stores.create();
    await copy.restore(board.dump());
    await check(copy);
  },

  async "prune keeps the origin of unfinished work, until it is finished"(board) {
    if (!board.keepsOrigins) return;
    const origins = [newOrigin(), newOrigin(), newOrigin(), newOrigin()] as const;
    const [delivered, input, idle] = [
      madeFrom(origins[0]),
      madeFrom(origins[1]),
      madeFrom(origins[3]),
    ];
    const open = delivery(delivered);
    const [dead, inputless] = [queued([input]), queued([], { originId: origins[2].id })];
    await commit(
      board,
      { artifacts: [...origins, delivered, input, idle], open: [open], queue: [dead, inputless] },
      { run: record(dead, "failed"), from: "queued" },
    );
    strictEqual(await board.prune({ keep: 0 }), 2);
    await finds(board.artifacts({}), ...origins.slice(0, 3), delivered, input);
    await commit(
      board,
      { run: record(dead, "dismissed"), from: "failed", settle: [open] },
      { run: record(inputless, "completed", { endedAt: 1000 }), from: "queued" },
    );
    strictEqual(await board.prune({ keep: 0 }), 5);
  },
};

export const originReopenCases: Cases = {
  async "origins are there when the board is opened again"(board, stores) {
    if (!board.keepsOrigins) return;
    const check = await fill(board);
    await board.close();
    await check(await stores.reopen());
  },
};

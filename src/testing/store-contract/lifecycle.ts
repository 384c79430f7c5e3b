import { deepStrictEqual, ok, rejects } from "node:assert";
import { type Cases, commit, dumpOf, finds } from "./case.js";
import { artifact } from "./samples.js";
import { fill } from "./transfer.js";

export const lifecycleCases: Cases = {
  async "a second claim is refused, unless the store can be shared"(board) {
    await board.claim();
    if (!board.cluster) await rejects(board.claim(), { code: "store_locked" });
    await commit(board, { artifacts: [artifact()] });
  },

  async "close finishes pending commits, and may be called again"(board) {
    let written = false;
    const pending = commit(board, { artifacts: [artifact()] }).then(() => {
      written = true;
    });
    await board.close();
    await new Promise((resolve) => setImmediate(resolve));
    ok(written);
    await pending;
    await board.close();
  },
};

export const reopenCases: Cases = {
  async "a board that is opened again is as it was"(board, stores) {
    await fill(board);
    const before = await dumpOf(board);
    await board.close();
    deepStrictEqual(await dumpOf(await stores.reopen()), before);
  },

  async "close writes pending commits and gives up the claim"(board, stores) {
    await board.claim();
    const note = artifact();
    await Promise.all([board.commit({ artifacts: [note] }), board.close()]);
    const again = await stores.reopen();
    await again.claim();
    await finds(again.artifacts({}), note);
  },

  async "a seq is not reused after a restart"(board, stores) {
    const [old, next] = [artifact(), artifact()];
    await commit(board, { artifacts: [old] });
    await board.prune({ keep: 0 });
    await board.close();
    await commit(await stores.reopen(), { artifacts: [next] });
    ok(next.seq > old.seq);
  },
};

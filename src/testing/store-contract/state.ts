import { deepStrictEqual, strictEqual } from "node:assert";
import type { StateKey } from "../../store/change.js";
import { type Cases, commit, dumpOf } from "./case.js";
import { AWKWARD_TEXT, awkwardValues, INCREMENT, MEMORY, set } from "./samples.js";

export const stateCases: Cases = {
  async "every kind of value survives as state"(board) {
    let previous: unknown;
    for (const value of awkwardValues()) {
      const apply = (current: unknown) => {
        deepStrictEqual(current, previous);
        return value;
      };
      await commit(board, { state: [{ ...MEMORY, apply }] });
      deepStrictEqual(await board.state(MEMORY), value);
      previous = value;
    }
  },

  async "state is kept apart by scope, owner and key"(board) {
    const keys: StateKey[] = [
      MEMORY,
      { ...MEMORY, scope: "workflow" },
      { ...MEMORY, owner: "b" },
      { ...MEMORY, key: "Count" },
      { ...MEMORY, key: AWKWARD_TEXT },
      { ...MEMORY, key: `${AWKWARD_TEXT}!` },
    ];
    await commit(board, { state: keys.map((key, index) => set(index, key)) });
    deepStrictEqual(await Promise.all(keys.map((key) => board.state(key))), [...keys.keys()]);
    strictEqual(await board.state({ ...MEMORY, key: "unset" }), undefined);
  },

  async "state writes apply in order, and undefined deletes"(board) {
    await commit(board, { state: [set(10), INCREMENT, INCREMENT] });
    strictEqual(await board.state(MEMORY), 12);
    await commit(board, { state: [set(undefined), INCREMENT] });
    strictEqual(await board.state(MEMORY), 1);
    await commit(board, { state: [INCREMENT, set(undefined)] });
    deepStrictEqual(await dumpOf(board), []);
  },

  async "no commit comes between the read and the write of state"(board) {
    await Promise.all(Array.from({ length: 200 }, () => board.commit({ state: [INCREMENT] })));
    strictEqual(await board.state(MEMORY), 200);
  },
};

import { deepStrictEqual, strictEqual } from "node:assert";
import type { BoardRecord, StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";

/** Further stores, for the cases that need them. */
export interface Stores {
  create(): Promise<StoreBackend>;
  /** The case's first board, once that is closed. */
  reopen(): Promise<StoreBackend>;
}

/** Checks by name. Each gets an empty board. */
export type Cases = Record<string, (board: StoreBackend, stores: Stores) => Promise<void>>;

/** Commits changes that must not be refused. */
export async function commit(board: StoreBackend, ...changes: Change[]): Promise<void> {
  for (const change of changes) strictEqual(await board.commit(change), undefined);
}

/** Asserts which rows were found, and in which order. */
export async function finds(
  found: Promise<readonly { id: string }[]>,
  ...expected: readonly { id: string }[]
): Promise<void> {
  deepStrictEqual(
    (await found).map(({ id }) => id),
    expected.map(({ id }) => id),
  );
}

export async function dumpOf(board: StoreBackend): Promise<BoardRecord[]> {
  const records: BoardRecord[] = [];
  for await (const record of board.dump()) records.push(record);
  return records;
}

import { setImmediate as nextTurn } from "node:timers/promises";
import { FlockError } from "../../board/errors.js";
import type { BoardRecord } from "../backend.js";
import type { StateKey } from "../change.js";
import {
  type ArtifactRow,
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  type RunRow,
  TABLES,
  unescapeText,
} from "../rows.js";
import { artifactOf } from "./artifacts.js";
import type { Connection } from "./connection.js";
import { insertArtifact, insertDelivery, insertDrop, insertRun } from "./insert.js";
import { putState, type StateRow, valueOfRow } from "./state.js";

const ROWS_PER_TURN = 250;

/** Reads the whole board in one transaction, which ends when the caller closes `db`. */
export async function* dump(db: Connection): AsyncGenerator<BoardRecord> {
  db.exec("BEGIN");
  for await (const row of rowsOf<ArtifactRow>(db, "artifacts", "seq")) {
    // Fetched one by one, so that a page never holds many large values.
    const sql = "SELECT metadata, payload FROM large_values WHERE seq = ?";
    const whole = row.payload === null ? { ...row, ...db.get<object>(sql, row.seq) } : row;
    yield { kind: "artifact", artifact: artifactOf(db, whole) };
  }
  for await (const row of rowsOf<DeliveryRow>(db, "deliveries")) {
    yield { kind: "delivery", delivery: { ...fromDeliveryRow(row), artifactId: row.artifact_id } };
  }
  for await (const row of rowsOf<RunRow>(db, "runs")) yield { kind: "run", run: fromRunRow(row) };
  for await (const row of rowsOf<DropRow>(db, "drops"))
    yield { kind: "drop", drop: fromDropRow(row) };
  for await (const row of rowsOf<StateKey & StateRow>(db, "state")) {
    const { scope, owner, key } = row;
    yield {
      kind: "state",
      state: { scope, owner, key: unescapeText(key), value: valueOfRow(db, row) },
    };
  }
}

async function* rowsOf<Row>(db: Connection, table: string, key = "position"): AsyncGenerator<Row> {
  const sql = `SELECT * FROM ${table} WHERE ${key} > ? ORDER BY ${key} LIMIT ${ROWS_PER_TURN}`;
  for (let cursor: number | undefined = 0; cursor !== undefined; await nextTurn()) {
    const rows: (Row & Record<string, number>)[] = db.all(sql, cursor);
    yield* rows as Row[];
    cursor = rows[ROWS_PER_TURN - 1]?.[key];
  }
}

/** Fills the board in one transaction. If it throws, the caller's closing of `db` undoes it. */
export async function restore(db: Connection, records: AsyncIterable<BoardRecord>): Promise<void> {
  db.beginWrite();
  if (TABLES.some((table) => db.get(`SELECT 1 FROM ${table} LIMIT 1`))) {
    throw new FlockError(
      "conflict",
      `Only an empty store can be restored into, and ${db.path} is not. Use a new file.`,
      { retryable: false },
    );
  }
  db.run("DELETE FROM periods");
  let written = 0;
  for await (const record of records) {
    if (record.kind === "artifact") insertArtifact(db, record.artifact);
    else if (record.kind === "run") insertRun(db, record.run);
    else if (record.kind === "drop") insertDrop(db, record.drop);
    else if (record.kind === "state") putState(db, record.state, record.state.value);
    else insertDelivery(db, record.delivery, record.delivery.artifactId);
    if (++written % ROWS_PER_TURN === 0) await nextTurn();
  }
  db.run("COMMIT");
}

import { FlockError } from "../../board/errors.js";
import type { BoardRecord } from "../backend.js";
import type { StateKey } from "../change.js";
import {
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  type RunRow,
  TABLES,
  unescapeText,
} from "../rows.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { artifactsInsert, insertDeliveries, insertDrops, putRuns, putState } from "./insert.js";
import type { Board } from "./open.js";
import type { Statement } from "./pipeline.js";
import {
  ARTIFACT_COLUMNS,
  DELIVERY_COLUMNS,
  fromWire,
  RUN_COLUMNS,
  toWire,
  valueFromWire,
  valueToWire,
  type WireArtifact,
} from "./wire.js";

const ROWS_PER_TRIP = 100;

/** Reads the whole board in one transaction. */
export async function* dump(db: Database): AsyncGenerator<BoardRecord> {
  const { client, release } = await db.persist(() => db.lender.lend());
  const send = db.sender(client);
  async function* rowsOf<Row>(columns: string, table: string, order = "position") {
    await send([
      `DECLARE ${table} CURSOR FOR SELECT ${columns} FROM ${db.schema}.${table} ORDER BY ${order}`,
    ]);
    for (let full = true; full; ) {
      const [rows] = await send<[Row[]]>([`FETCH ${ROWS_PER_TRIP} FROM ${table}`]);
      yield* rows;
      full = rows.length === ROWS_PER_TRIP;
    }
  }
  try {
    await send(["BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"]);
    for await (const row of rowsOf<WireArtifact>(ARTIFACT_COLUMNS, "artifacts", "seq")) {
      yield { kind: "artifact", artifact: fromWire(row) };
    }
    for await (const row of rowsOf<DeliveryRow>(DELIVERY_COLUMNS, "deliveries")) {
      yield {
        kind: "delivery",
        delivery: { ...fromDeliveryRow(row), artifactId: row.artifact_id },
      };
    }
    for await (const row of rowsOf<RunRow>(RUN_COLUMNS, "runs"))
      yield { kind: "run", run: fromRunRow(row) };
    for await (const row of rowsOf<DropRow>("*", "drops"))
      yield { kind: "drop", drop: fromDropRow(row) };
    const columns = "scope, owner, key, encode(value, 'base64') AS value";
    for await (const row of rowsOf<StateKey & { value: string }>(columns, "state")) {
      yield {
        kind: "state",
        state: { ...row, key: unescapeText(row.key), value: valueFromWire(row.value) },
      };
    }
    await send(COMMIT);
    release();
  } finally {
    release(true);
  }
}

/** Fills the board in one transaction, which holds the lock throughout. */
export function restore(board: Board, records: AsyncIterable<BoardRecord>): Promise<void> {
  const { db } = board;
  const { schema } = db;
  return db.session(async (send) => {
    await checkEmpty(db, send);
    // A position without an entry makes the members read the board afresh.
    await send([`UPDATE ${schema}.head SET position = position + 1`]);
    let batch: BoardRecord[] = [];
    for await (const record of records) {
      if (batch.push(record) < ROWS_PER_TRIP) continue;
      await send(...(await inserting(board, batch)));
      batch = [];
    }
    await send(
      ...(await inserting(board, batch)),
      [`UPDATE ${schema}.head SET seq = greatest(seq, (SELECT max(seq) FROM ${schema}.artifacts))`],
      COMMIT,
    );
  });
}

async function checkEmpty(db: Database, send: Send): Promise<void> {
  const anyRow = TABLES.map((table) => `(SELECT FROM ${db.schema}.${table} LIMIT 1)`).join(
    " UNION ALL ",
  );
  const results = await send(["BEGIN ISOLATION LEVEL READ COMMITTED"], db.lock, [anyRow]);
  if (results.at(-1)?.length === 0) return;
  throw new FlockError(
    "conflict",
    `Only an empty store can be restored into, and ${db.connections.board} is not. Use a new schema.`,
    { retryable: false },
  );
}

async function inserting(
  { db: { schema }, jobs }: Board,
  records: readonly BoardRecord[],
): Promise<Statement[]> {
  const artifacts = records.flatMap((each) =>
    each.kind === "artifact" ? toWire(each.artifact) : [],
  );
  const runs = records.flatMap((each) => (each.kind === "run" ? each.run : []));
  const state = records.flatMap((each) => (each.kind === "state" ? each.state : []));
  const queued = runs.filter(({ status }) => status === "queued");
  return [
    [artifactsInsert(schema), JSON.stringify(artifacts)],
    ...insertDeliveries(
      schema,
      records.flatMap((each) => (each.kind === "delivery" ? each.delivery : [])),
    ),
    ...insertDrops(
      schema,
      records.flatMap((each) => (each.kind === "drop" ? each.drop : [])),
    ),
    ...putState(
      schema,
      state.map((each) => ({ ...each, value: valueToWire(each.value) })),
    ),
    ...putRuns(schema, runs),
    ...(await jobs.creating([...new Set(queued.map(({ agent }) => agent))])),
    ...(await jobs.replacing([], queued)),
  ];
}

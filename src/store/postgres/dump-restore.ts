import { isLongList } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import type { BoardRecord } from "../backend.js";
import type { StateKey } from "../change.js";
import { keyOfList } from "../parent-lists.js";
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
import {
  ARTIFACT_COLUMNS,
  type Base64ArtifactRow,
  DELIVERY_COLUMNS,
  RUN_COLUMNS,
  toBase64Row,
  valueToBase64,
} from "./base64-rows.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { artifactsOf, insertParentLists } from "./parent-lists.js";
import type { Statement } from "./pipeline.js";
import { type StateRow, stateColumns, valueOfRow } from "./state.js";
import {
  insertArtifactsSql,
  insertDeliveries,
  insertDrops,
  upsertRuns,
  upsertState,
} from "./write-statements.js";

const ROWS_PER_TRIP = 100;

/** Reads the whole board in one transaction. */
export async function* dump(db: Database): AsyncGenerator<BoardRecord> {
  const { client, release } = await db.retry(() => db.connections.acquire());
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
    for await (const row of rowsOf<Base64ArtifactRow>(ARTIFACT_COLUMNS, "artifacts", "seq")) {
      for (const artifact of await artifactsOf(db, [row], send))
        yield { kind: "artifact", artifact };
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
    const columns = `scope, owner, key, ${stateColumns(db.schema)}`;
    for await (const row of rowsOf<StateKey & StateRow>(columns, "state")) {
      yield {
        kind: "state",
        state: {
          scope: row.scope,
          owner: row.owner,
          key: unescapeText(row.key),
          value: valueOfRow(row),
        },
      };
    }
    await send(COMMIT);
    release();
  } finally {
    release(true);
  }
}

/** Fills an empty board in one transaction, which keeps the write lock until it commits. */
export function restore(db: Database, records: AsyncIterable<BoardRecord>): Promise<void> {
  const { schema } = db;
  return db.withConnection(async (send) => {
    await lockAndCheckEmpty(db, send);
    // Skip a log position. Members that find the gap reload their view of the board.
    await send([`UPDATE ${schema}.head SET position = position + 1`]);
    const sentLists = new Set<string>();
    let batch: BoardRecord[] = [];
    for await (const record of records) {
      if (batch.push(record) < ROWS_PER_TRIP) continue;
      await send(...insertStatements(db, batch, sentLists));
      batch = [];
    }
    await send(
      ...insertStatements(db, batch, sentLists),
      [`UPDATE ${schema}.head SET seq = greatest(seq, (SELECT max(seq) FROM ${schema}.artifacts))`],
      COMMIT,
    );
  });
}

async function lockAndCheckEmpty(db: Database, send: Send): Promise<void> {
  const anyRow = TABLES.map((table) => `(SELECT FROM ${db.schema}.${table} LIMIT 1)`).join(
    " UNION ALL ",
  );
  const results = await send(["BEGIN ISOLATION LEVEL READ COMMITTED"], db.writeLock, [anyRow]);
  if (results.at(-1)?.length === 0) return;
  throw new FlockError(
    "conflict",
    `Only an empty store can be restored into, and ${db.connections.boardName} is not. Use a new schema.`,
    { retryable: false },
  );
}

function insertStatements(
  { schema }: Database,
  records: readonly BoardRecord[],
  sentLists: Set<string>,
): Statement[] {
  const artifacts = records.flatMap((each) => (each.kind === "artifact" ? each.artifact : []));
  const newLists = new Map<string, readonly string[]>();
  for (const { parents } of artifacts) {
    if (!isLongList(parents) || sentLists.has(keyOfList(parents))) continue;
    sentLists.add(keyOfList(parents));
    newLists.set(keyOfList(parents), parents);
  }
  const runs = records.flatMap((each) => (each.kind === "run" ? each.run : []));
  const state = records.flatMap((each) => (each.kind === "state" ? each.state : []));
  return [
    [insertArtifactsSql(schema), JSON.stringify(artifacts.map(toBase64Row))],
    ...insertParentLists(schema, newLists),
    ...insertDeliveries(
      schema,
      records.flatMap((each) => (each.kind === "delivery" ? each.delivery : [])),
    ),
    ...insertDrops(
      schema,
      records.flatMap((each) => (each.kind === "drop" ? each.drop : [])),
    ),
    ...upsertState(
      schema,
      state.map((each) => ({ ...each, value: valueToBase64(each.value) })),
    ),
    ...upsertRuns(schema, runs, ({ status }) => ({
      needs_job: status === "queued",
      may_have_steps: true,
    })),
  ];
}

import type { StoredArtifact } from "../../board/artifact.js";
import type { Outbox, SqlClient } from "../cluster.js";
import { fromBase64Row, toWholeRow } from "./base64-rows.js";
import type { Database } from "./database.js";
import { OUTBOX_FILLED } from "./listener.js";

/** Limits on one read: its number of artifacts, and their length in base64. It takes at least one. */
const [MAX_ARTIFACTS, MAX_CHARACTERS] = [256, 4_000_000];

/**
 * The table through which the application publishes inside its own transactions. An insert takes
 * no lock that the board's commits need, however long its transaction stays open.
 */
export function postgresOutbox(getDb: () => Database): Outbox {
  return {
    async add(client: SqlClient, artifact: StoredArtifact) {
      const db = getDb();
      await client
        .query(
          `INSERT INTO ${db.schema}.outbox (id, artifact) VALUES ($1, $2) RETURNING pg_notify($3, $4)`,
          [artifact.id, JSON.stringify(toWholeRow(artifact)), db.settings.schema, OUTBOX_FILLED],
        )
        .catch((thrown) => db.throwStoreError(thrown));
    },
    async oldest() {
      const db = getDb();
      const [rows] = await db.retryPrepared((send) =>
        send<[{ artifact: string }[]]>([
          `SELECT artifact FROM (
             SELECT position, artifact, sum(octet_length(artifact)) OVER (ORDER BY position) - octet_length(artifact) AS before
             FROM ${db.schema}.outbox ORDER BY position LIMIT ${MAX_ARTIFACTS}) AS oldest
           WHERE before < ${MAX_CHARACTERS} ORDER BY position`,
        ]),
      );
      const characters = rows.reduce((sum, { artifact }) => sum + artifact.length, 0);
      return {
        artifacts: rows.map(({ artifact }) => fromBase64Row(JSON.parse(artifact))),
        more: rows.length === MAX_ARTIFACTS || characters >= MAX_CHARACTERS,
      };
    },
    async discard(id) {
      const db = getDb();
      await db.sendWithRetry([`DELETE FROM ${db.schema}.outbox WHERE id = $1`, id]);
    },
  };
}

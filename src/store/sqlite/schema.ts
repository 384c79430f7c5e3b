import { newerFormat } from "../errors.js";
import type { Connection } from "./connection.js";
import { foreign } from "./errors.js";

/** "Flok", in the file's header. */
const APPLICATION_ID = 0x466c6f6b;

/** The SQL that takes the file named `schema` from one format version to the next. */
export type Migration = (schema: string) => string;

/** A file's format version is how many of these it has had. A released one is never edited. */
export const MIGRATIONS: readonly Migration[] = [
  (schema) => `
    CREATE TABLE ${schema}.artifacts (
      seq INTEGER PRIMARY KEY,
      id TEXT NOT NULL UNIQUE,
      type TEXT NOT NULL,
      produced_by TEXT NOT NULL,
      correlation_id TEXT NOT NULL,
      created_at INTEGER NOT NULL,
      idempotency_key TEXT,
      tags TEXT,
      envelope TEXT NOT NULL,
      metadata BLOB,
      payload BLOB -- NULL when it and the metadata are in large_values
    );
    CREATE INDEX ${schema}.artifacts_by_type ON artifacts (type);
    CREATE INDEX ${schema}.artifacts_by_workflow ON artifacts (correlation_id);
    CREATE UNIQUE INDEX ${schema}.artifacts_by_key ON artifacts (type, idempotency_key)
      WHERE idempotency_key IS NOT NULL;
    CREATE TABLE ${schema}.large_values (seq INTEGER PRIMARY KEY, metadata BLOB, payload BLOB NOT NULL);
    CREATE TABLE ${schema}.pruned (highest_seq INTEGER NOT NULL);
    INSERT INTO pruned VALUES (0);
    CREATE TABLE ${schema}.periods (
      last_seq INTEGER PRIMARY KEY,
      first_seq INTEGER NOT NULL,
      earliest INTEGER NOT NULL,
      latest INTEGER NOT NULL
    );

    CREATE TABLE ${schema}.runs (
      position INTEGER PRIMARY KEY,
      id TEXT NOT NULL UNIQUE,
      agent TEXT NOT NULL,
      correlation_id TEXT NOT NULL,
      status TEXT NOT NULL,
      ended_at INTEGER,
      inputs TEXT NOT NULL,
      detail TEXT NOT NULL
    );
    CREATE INDEX ${schema}.runs_by_workflow ON runs (correlation_id);
    CREATE INDEX ${schema}.runs_unfinished ON runs (status)
      WHERE status IN ('queued', 'waiting', 'failed');
    CREATE INDEX ${schema}.runs_without_inputs ON runs (ended_at) WHERE inputs = '[]';
    CREATE TABLE ${schema}.run_inputs (
      artifact_id TEXT NOT NULL,
      run INTEGER NOT NULL,
      PRIMARY KEY (artifact_id, run)
    ) WITHOUT ROWID;

    CREATE TABLE ${schema}.deliveries (
      position INTEGER PRIMARY KEY,
      id TEXT NOT NULL UNIQUE,
      artifact_id TEXT NOT NULL,
      agent TEXT NOT NULL,
      subscription TEXT,
      at INTEGER NOT NULL
    );
    CREATE INDEX ${schema}.deliveries_by_artifact ON deliveries (artifact_id);

    CREATE TABLE ${schema}.drops (
      position INTEGER PRIMARY KEY,
      artifact_id TEXT NOT NULL,
      agent TEXT NOT NULL,
      correlation_id TEXT NOT NULL,
      reason TEXT NOT NULL
    );
    CREATE INDEX ${schema}.drops_by_artifact ON drops (artifact_id);
    CREATE INDEX ${schema}.drops_by_workflow ON drops (correlation_id);

    CREATE TABLE ${schema}.state (
      position INTEGER PRIMARY KEY,
      scope TEXT NOT NULL,
      owner TEXT NOT NULL,
      key TEXT NOT NULL,
      value BLOB NOT NULL,
      UNIQUE (scope, owner, key)
    );`,

  // Only additions, so that a file of version 1 can be read as it is.
  (schema) => `
    CREATE TABLE ${schema}.parent_lists (key TEXT NOT NULL UNIQUE, ids TEXT NOT NULL);
    CREATE TABLE ${schema}.parent_list_uses (seq INTEGER PRIMARY KEY, list TEXT NOT NULL);
    CREATE INDEX ${schema}.parent_list_uses_by_list ON parent_list_uses (list);
    CREATE TRIGGER ${schema}.release_parent_list AFTER DELETE ON artifacts
    WHEN EXISTS (SELECT 1 FROM parent_list_uses WHERE seq = old.seq) BEGIN
      DELETE FROM parent_lists WHERE key = (SELECT list FROM parent_list_uses WHERE seq = old.seq)
        AND NOT EXISTS (SELECT 1 FROM parent_list_uses WHERE list = key AND seq <> old.seq);
      DELETE FROM parent_list_uses WHERE seq = old.seq;
    END;

    CREATE TABLE ${schema}.state_items (
      position INTEGER PRIMARY KEY,
      entry INTEGER NOT NULL, -- the position of a list in state
      value BLOB NOT NULL
    );
    CREATE INDEX ${schema}.state_items_by_entry ON state_items (entry);
    CREATE TRIGGER ${schema}.release_state_items AFTER DELETE ON state BEGIN
      DELETE FROM state_items WHERE entry = old.position;
    END;

    CREATE INDEX ${schema}.artifacts_by_producer ON artifacts (produced_by);

    -- Partial, so that a run that takes inputs and completes is never written to them.
    CREATE INDEX ${schema}.runs_held ON runs (status, agent) WHERE status IN ('waiting', 'failed');
    CREATE INDEX ${schema}.runs_with_callees ON runs (status)
      WHERE status = 'waiting' AND instr(detail, '"callees":');
    CREATE INDEX ${schema}.runs_by_origin ON runs (correlation_id, json_extract(detail, '$.originId'))
      WHERE inputs = '[]';`,
];

/** The file's format version, 0 for an empty one. Call it in a transaction. Refuses a foreign or newer file. */
export function formatVersion(db: Connection, migrations = MIGRATIONS): number {
  const application = db.pragma<number>("application_id");
  const version = db.pragma<number>("user_version") ?? 0;
  if (application === 0 && version === 0) {
    if (db.value(`SELECT count(*) FROM ${db.schema}.sqlite_master`) === 0) return 0;
  }
  if (application !== APPLICATION_ID || version < 1) throw foreign(db.path);
  if (version <= migrations.length) return version;
  throw newerFormat(db.path, version, migrations.length);
}

/** Brings the file to the newest format in one transaction. */
export function migrate(db: Connection, migrations = MIGRATIONS): void {
  db.transaction(() => {
    // Asked again under the write lock: another process may have been first.
    for (const next of migrations.slice(formatVersion(db, migrations))) db.exec(next(db.schema));
    db.pragma(`application_id = ${APPLICATION_ID}`);
    db.pragma(`user_version = ${migrations.length}`);
  });
}

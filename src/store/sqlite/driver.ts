import { pathToFileURL } from "node:url";
import { importOptional } from "../../board/import-optional.js";

export type SqlValue = string | number | Uint8Array | null;

export interface Statement {
  run(...values: SqlValue[]): { changes: number };
  get(...values: SqlValue[]): unknown;
  all(...values: SqlValue[]): unknown[];
}

interface Database {
  exec(sql: string): void;
  prepare(sql: string): Statement;
  close(): void;
}

/** An open file, alike on both drivers. */
export interface Handle extends Database {
  /** The name that `CREATE` and `PRAGMA` must give the file. */
  readonly schema: string;
}

export type Driver = (path: string, readOnly: boolean) => Handle;

type NodeDatabase = new (path: string, options: { readOnly: boolean }) => Database;
type LibsqlStatement = { [Name in keyof Statement]: (values: SqlValue[]) => never };
type LibsqlDatabase = new (
  path: string,
) => Omit<Database, "prepare"> & { prepare(sql: string): LibsqlStatement };

export const WAIT_WHEN_BUSY = "PRAGMA busy_timeout = 5000";

/** `node:sqlite` where the runtime has it, else `libsql`. */
export async function loadDriver(): Promise<Driver> {
  const builtIn = process.getBuiltinModule("node:sqlite") as
    | { DatabaseSync: NodeDatabase }
    | undefined;
  if (builtIn) return nodeDriver(builtIn.DatabaseSync);
  const purpose = `sqliteStore() on Node ${process.version}, which lacks node:sqlite,`;
  const libsql = await importOptional<{ default: LibsqlDatabase }>("libsql", purpose);
  return libsqlDriver(libsql.default);
}

function nodeDriver(DatabaseSync: NodeDatabase): Driver {
  return (path, readOnly) => {
    const db = new DatabaseSync(path, { readOnly });
    db.exec(WAIT_WHEN_BUSY);
    return {
      schema: "main",
      exec: (sql) => db.exec(sql),
      prepare: (sql) => db.prepare(sql),
      close: () => db.close(),
    };
  };
}

/**
 * libsql holds a file, and its locks, until the last statement is garbage-collected. An attached
 * file is let go at once, so the board is attached to an empty database.
 */
function libsqlDriver(Libsql: LibsqlDatabase): Driver {
  return (path, readOnly) => {
    const db = new Libsql(":memory:");
    const uri = `${pathToFileURL(path).href}?mode=${readOnly ? "ro" : "rwc"}`;
    db.exec(`${WAIT_WHEN_BUSY}; ATTACH '${uri.replaceAll("'", "%27")}' AS board`);
    return {
      schema: "board",
      exec: (sql) => db.exec(sql),
      prepare(sql) {
        // Given one by one, a lone null or byte array would be taken for named parameters.
        const statement = db.prepare(sql);
        return {
          run: (...values) => statement.run(values),
          get: (...values) => statement.get(values),
          all: (...values) => statement.all(values),
        };
      },
      close() {
        db.exec("DETACH board");
        db.close();
      },
    };
  };
}

import type { ClientBase, Connection, PoolClient } from "pg";
import { hashOf } from "./hash.js";

/** SQL and the values of its parameters. */
export type Statement = readonly [text: string, ...values: unknown[]];

/**
 * Parsers for column values, by Postgres type id: boolean, bigint, integer, json, float8 and jsonb.
 * The parsers of `pg` are not used, because the application may have replaced them globally.
 */
const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === "t",
  20: Number,
  23: Number,
  114: JSON.parse,
  701: Number,
  3802: JSON.parse,
};

/**
 * Returns the name of the prepared statement for some SQL. `isNew` says that the connection has not
 * prepared it yet.
 */
export type StatementNamer = (text: string) => { name: string; isNew: boolean };

/** Starts the text of a statement that is not prepared, because the same text seldom comes again. */
export const ONE_OFF = "/* once */";

/** Prepares nothing: the server parses and plans each statement every time. */
export const UNNAMED: StatementNamer = () => ({ name: "", isNew: true });

/**
 * Sends statements in one round trip, and resolves to the rows of each. The server runs them
 * without waiting for this process, so a transaction that is sent in one call keeps its locks only
 * briefly.
 */
export function pipeline(
  client: ClientBase,
  statements: readonly Statement[],
  namer: StatementNamer,
): Promise<unknown[][]> {
  return new Promise((resolve, reject) => {
    const results: unknown[][] = [];
    let rows: unknown[] = [];
    let columns: { name: string; dataTypeID: number }[] = [];
    const submittable = {
      submit(connection: Connection) {
        connection.stream.cork();
        for (const [text, ...values] of statements) {
          const { name, isNew } = namer(text);
          if (isNew) connection.parse({ name, text, types: [] }, true);
          connection.bind({ statement: name, values: values.map(toText) }, true);
          connection.describe({ type: "P", name: "" }, true);
          connection.execute({}, true);
        }
        connection.sync();
        connection.stream.uncork();
      },
      handleRowDescription({ fields }: { fields: typeof columns }) {
        columns = fields;
      },
      handleDataRow({ fields }: { fields: (string | null)[] }) {
        const row: Record<string, unknown> = {};
        columns.forEach(({ name, dataTypeID }, index) => {
          const text = fields[index] ?? null;
          row[name] = text === null ? null : (PARSERS[dataTypeID] ?? String)(text);
        });
        rows.push(row);
      },
      handleCommandComplete() {
        results.push(rows);
        rows = [];
      },
      /** `pg` puts a function here that cancels the timer of a pool's `query_timeout`. */
      callback: undefined as (() => void) | undefined,
      handleReadyForQuery() {
        submittable.callback?.();
        resolve(results);
      },
      handleError: reject,
    };
    client.query(submittable);
  });
}

function toText(value: unknown): string | null {
  if (value === undefined || value === null) return null;
  if (!Array.isArray(value)) return typeof value === "object" ? JSON.stringify(value) : `${value}`;
  return `{${value.map((item) => (item === undefined ? "NULL" : `"${`${item}`.replace(/["\\]/g, "\\$&")}"`)).join()}}`;
}

/**
 * The key under which a connection lists its prepared statements. The list is stored on the
 * connection because two stores may share a pool.
 */
const PREPARED = Symbol.for("flock-agents.prepared");

/** Names each statement by a hash of its SQL, so that a connection prepares it only once. */
export function preparedStatementNamers(): (client: PoolClient) => StatementNamer {
  const names = new Map<string, string>();
  return (client: PoolClient & { [PREPARED]?: Set<string> }) => {
    client[PREPARED] ??= new Set();
    const prepared = client[PREPARED];
    return (text) => {
      if (text.startsWith(ONE_OFF)) return UNNAMED(text);
      let name = names.get(text);
      if (!name) {
        name = `flock_${hashOf(text)}`;
        names.set(text, name);
      }
      const isNew = !prepared.has(name);
      prepared.add(name);
      return { name, isNew };
    };
  };
}

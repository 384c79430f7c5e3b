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

type Column = { name: string; dataTypeID: number };

/** A statement as a connection knows it. */
interface Prepared {
  readonly name: string;
  isParsed: boolean;
  /** The columns of its rows, once it has run. The server is then not asked for them again. */
  columns: readonly Column[] | undefined;
}

/** Finds or makes the prepared statement for some SQL. */
export type Preparer = (text: string) => Prepared;

/** Starts the text of a statement that is not prepared, because the same text seldom comes again. */
export const ONE_OFF = "/* once */";

/** Prepares nothing: the server parses and plans each statement every time. */
export const UNNAMED: Preparer = () => ({ name: "", isParsed: false, columns: undefined });

/**
 * Sends statements in one round trip, and resolves to the rows of each. The server runs them
 * without waiting for this process, so a transaction that is sent in one call keeps its locks only
 * briefly.
 */
export function pipeline(
  client: ClientBase,
  statements: readonly Statement[],
  prepare: Preparer,
): Promise<unknown[][]> {
  return new Promise((resolve, reject) => {
    const results: unknown[][] = [];
    let rows: unknown[] = [];
    const sent: Prepared[] = [];
    const current = () => sent[results.length] as Prepared;
    const submittable = {
      submit(connection: Connection) {
        connection.stream.cork();
        for (const [text, ...values] of statements) {
          const prepared = prepare(text);
          const { name } = prepared;
          sent.push(prepared);
          if (!prepared.isParsed) connection.parse({ name, text, types: [] }, true);
          prepared.isParsed = true;
          connection.bind({ statement: name, values: values.map(toText) }, true);
          if (!prepared.columns) connection.describe({ type: "P", name: "" }, true);
          connection.execute({}, true);
        }
        connection.sync();
        connection.stream.uncork();
      },
      handleRowDescription({ fields }: { fields: Column[] }) {
        current().columns = fields;
      },
      handleDataRow({ fields }: { fields: (string | null)[] }) {
        const row: Record<string, unknown> = {};
        current().columns?.forEach(({ name, dataTypeID }, index) => {
          const text = fields[index] ?? null;
          row[name] = text === null ? null : (PARSERS[dataTypeID] ?? String)(text);
        });
        rows.push(row);
      },
      handleCommandComplete() {
        current().columns ??= [];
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
 * The key under which a connection lists its prepared statements, by their SQL. The list is stored on
 * the connection because two stores may share a pool. So may a store of release 0.1, which has
 * another key and other names.
 */
const PREPARED = Symbol.for("flock-agents.statements");

/** Prepares each statement once on a connection, under a hash of its SQL. */
export function preparerFor(client: PoolClient & { [PREPARED]?: Map<string, Prepared> }): Preparer {
  client[PREPARED] ??= new Map();
  const known = client[PREPARED];
  return (text) => {
    let prepared = known.get(text);
    if (prepared) return prepared;
    if (text.startsWith(ONE_OFF)) return UNNAMED(text);
    prepared = { name: `flock2_${hashOf(text)}`, isParsed: false, columns: undefined };
    known.set(text, prepared);
    return prepared;
  };
}

const lastTexts = new WeakMap<TemplateStringsArray, { values: unknown[]; text: string }>();

/**
 * A template tag for the SQL of frequent statements. It gives the very same string as long as the
 * values are the same, so that the text is not built and hashed again for each commit.
 */
export function sql(parts: TemplateStringsArray, ...values: string[]): string {
  const last = lastTexts.get(parts);
  if (last?.values.every((value, index) => value === values[index])) return last.text;
  const text = String.raw({ raw: parts }, ...values);
  lastTexts.set(parts, { values, text });
  return text;
}

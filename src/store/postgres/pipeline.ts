import type { ClientBase, Connection } from "pg";

/** SQL and the values of its parameters. */
export type Statement = readonly [text: string, ...values: unknown[]];

/** By type id. The application's own parsers, which it may have set for all of `pg`, play no part. */
const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === "t",
  20: Number,
  23: Number,
  114: JSON.parse,
  701: Number,
  3802: JSON.parse,
};

/** Gives a statement the name under which the connection keeps it, and says whether it is new there. */
export type Naming = (text: string) => { name: string; isNew: boolean };

export const UNNAMED: Naming = () => ({ name: "", isNew: true });

/**
 * Sends statements in one round trip, and resolves to the rows of each. The server runs them
 * without waiting for this process, so a transaction sent whole holds its locks only briefly.
 */
export function pipeline(
  client: ClientBase,
  statements: readonly Statement[],
  naming: Naming,
): Promise<unknown[][]> {
  return new Promise((resolve, reject) => {
    const results: unknown[][] = [];
    let rows: unknown[] = [];
    let columns: { name: string; dataTypeID: number }[] = [];
    const submittable = {
      submit(connection: Connection) {
        connection.stream.cork();
        for (const [text, ...values] of statements) {
          const { name, isNew } = naming(text);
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
      handleReadyForQuery: () => resolve(results),
      handleError: reject,
    };
    client.query(submittable);
  });
}

function toText(value: unknown): string | null {
  if (value === undefined || value === null) return null;
  if (!Array.isArray(value)) return typeof value === "object" ? JSON.stringify(value) : `${value}`;
  return `{${value.map((item) => `"${`${item}`.replace(/["\\]/g, "\\$&")}"`).join()}}`;
}

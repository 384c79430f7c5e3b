import type { SqlValue } from "./driver.js";

/** A condition with one `?`, and its value. It is left out when the value is `undefined`. */
export type Condition = readonly [sql: string, value: SqlValue | undefined];

export function where(...conditions: Condition[]): { sql: string; values: SqlValue[] } {
  const given = conditions.filter(([, value]) => value !== undefined);
  return {
    sql: given.length === 0 ? "" : `WHERE ${given.map(([sql]) => sql).join(" AND ")}`,
    values: given.map(([, value]) => value as SqlValue),
  };
}

/** A list of any length as one parameter. */
export const LIST = "(SELECT value FROM json_each(?))";

export function anyOf(column: string, list: readonly string[] | undefined): Condition {
  if (list?.length === 1) return [`${column} = ?`, list[0]];
  return [`${column} IN ${LIST}`, list && JSON.stringify(list)];
}

export function direction({ newestFirst }: { readonly newestFirst?: boolean }): string {
  return newestFirst ? "DESC" : "ASC";
}

/** The value for `LIMIT ?`, where -1 means none. */
export function limitOf(limit = Infinity): number {
  return limit > Number.MAX_SAFE_INTEGER ? -1 : limit;
}

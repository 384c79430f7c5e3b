import type { Statement } from "./pipeline.js";

/** A condition with one `?`, and its value. It is left out when the value is `undefined`. */
export type Condition = readonly [sql: string, value: unknown];

/** `start`, the conditions that are given, and `end`. */
export function select(start: string, conditions: readonly Condition[], end = ""): Statement {
  const given = conditions.filter(([, value]) => value !== undefined);
  const tests = given.map(([sql], index) => sql.replace("?", () => `$${index + 1}`));
  return [
    `${start} WHERE ${tests.join(" AND ") || "true"} ${end}`,
    ...given.map(([, value]) => value),
  ];
}

/** With one value the planner can follow an index in order. */
export function anyOf(column: string, list: readonly string[] | undefined): Condition {
  return list?.length === 1 ? [`${column} = ?`, list[0]] : [`${column} = ANY (?)`, list];
}

/** A number that fits a `bigint`. */
export function bounded(count: number | undefined): number | undefined {
  return count === undefined ? count : Math.min(Math.floor(count), Number.MAX_SAFE_INTEGER);
}

export function page(
  column: string,
  query: { newestFirst?: boolean; limit?: number; offset?: number },
): string {
  const { newestFirst, limit, offset } = query;
  return `ORDER BY ${column} ${newestFirst ? "DESC" : "ASC"} LIMIT ${bounded(limit) ?? "ALL"} OFFSET ${bounded(offset) ?? 0}`;
}

interface Paging {
  readonly newestFirst?: boolean;
  readonly offset?: number;
  readonly limit?: number;
}

/** The page of `rows[start…end)` that pass `test`, if there is one, reading no further than it must. */
export function page<Row>(
  rows: readonly Row[],
  { newestFirst, offset = 0, limit = Infinity }: Paging,
  test: ((row: Row) => boolean) | undefined,
  start = 0,
  end = rows.length,
): Row[] {
  const found: Row[] = [];
  let toSkip = test ? offset : 0;
  for (let step = offset - toSkip; step < end - start && found.length < limit; step++) {
    const row = rows[newestFirst ? end - 1 - step : start + step] as Row;
    if (!test || (test(row) && toSkip-- <= 0)) found.push(row);
  }
  return found;
}

/** Like `page`, for rows that can only be read from the start. */
export function firstPage<Row>(
  rows: Iterable<Row>,
  { newestFirst, limit = Infinity }: Omit<Paging, "offset">,
  test: (row: Row) => boolean,
): Row[] {
  const found: Row[] = [];
  for (const row of newestFirst ? [...rows].reverse() : rows) {
    if (found.length >= limit) break;
    if (test(row)) found.push(row);
  }
  return found;
}

/** The position of the first row for which `reached` holds, given that it holds for all after it. */
export function firstWhere<Row>(rows: readonly Row[], reached: (row: Row) => boolean): number {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (reached(rows[middle] as Row)) high = middle;
    else low = middle + 1;
  }
  return low;
}

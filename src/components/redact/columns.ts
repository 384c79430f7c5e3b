import { namesSecret } from "./labels.js";
import type { Span } from "./span.js";

const LINE = /[^\r\n]+/g;
/** The first line of CSV or TSV: short names only. */
const NAMES = /^"?[\w-]{1,30}(?: \w{1,20})?"?(?:([,;\t])"?[\w-]{1,30}(?: \w{1,20})?"?){1,64}$/;
const RULE = /^[| :-]+$/;

interface Table {
  readonly separator: string;
  /** For each column, whether it is secret. */
  readonly columns: readonly boolean[];
}

/** The cells under a heading such as `password`, in Markdown tables and CSV. It reads each line once. */
export function* secretCells(text: string): Generator<Span> {
  if (!text.includes("\n")) return;
  let table: Table | undefined;
  let previous = "";
  for (const { index, 0: line } of text.matchAll(LINE)) {
    const cells = table && cellsOf(line, table.separator);
    if (line.includes("|") && RULE.test(line)) {
      table = tableOf(previous, "|");
    } else if (table && cells?.length === table.columns.length) {
      for (const [column, [start, end]] of cells.entries())
        if (table.columns[column]) yield [index + start, index + end];
    } else {
      const separator = NAMES.exec(line)?.[1];
      table = separator === undefined ? undefined : tableOf(line, separator);
    }
    previous = line;
  }
}

function tableOf(heading: string, separator: string): Table | undefined {
  const columns = cellsOf(heading, separator).map((cell) =>
    namesSecret(heading.slice(...cell).replace(/["*`]/g, "")),
  );
  return columns.includes(true) ? { separator, columns } : undefined;
}

/** Without the spaces around each cell. A separator inside double quotes does not count. */
function cellsOf(line: string, separator: string): Span[] {
  const cells: Span[] = [];
  let isQuoted = false;
  for (let start = 0, at = 0; at <= line.length; at++) {
    if (line[at] === '"' && separator !== "|") isQuoted = !isQuoted;
    if (at < line.length && (isQuoted || line[at] !== separator)) continue;
    const cell = line.slice(start, at);
    const from = at - cell.trimStart().length;
    cells.push([from, from + cell.trim().length]);
    start = at + 1;
  }
  return cells;
}

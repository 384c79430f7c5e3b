import { checkCount, checkName, checkOptions, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import type { Flock } from "../../flock.js";
import { checkFlock } from "../check-flock.js";
import { graphOf } from "./graph.js";
import { layOut } from "./layout.js";
import { readBoard } from "./read-board.js";

/** Options of {@link htmlReport}. */
export interface HtmlReportOptions {
  /** Default `"Flock report"`. */
  title?: string;
  /** The most artifacts, and the most runs, to show: the newest. Default 20,000. */
  limit?: number;
  /** `false` leaves payloads and metadata out, for a page that others will see. */
  payloads?: boolean;
}

/**
 * One self-contained page about the flock's board: graph, lineage, timeline, costs, what waits and
 * what failed. It starts no work, and shows artifacts whatever their visibility.
 *
 * @example
 * await writeFile("report.html", await htmlReport(flock));
 */
export async function htmlReport(flock: Flock, options: HtmlReportOptions = {}): Promise<string> {
  checkFlock(flock, "htmlReport()");
  checkOptions(options, ["title", "limit", "payloads"], "htmlReport()");
  const { title = "Flock report", limit = 20_000, payloads = true } = options;
  checkName(title, "htmlReport(): title");
  checkCount(limit, "htmlReport(): limit");
  if (typeof payloads !== "boolean")
    throw invalidArgument(`htmlReport(): payloads must be true or false, not ${show(payloads)}.`);

  const description = flock.describe();
  const board = await readBoard(flock, limit, payloads);
  const graph = graphOf(description, board);
  const { documentOf } = await import("./document.js");
  return documentOf({
    ...board,
    title,
    createdAt: Date.now(),
    warnings: description.warnings.map(({ message }) => message),
    agents: [...graph.keys()].filter(({ kind }) => kind === "agent").map(({ name }) => name),
    graph: await layOut(graph, board),
  });
}

import { checkCount, checkName, checkOptions, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import type { Flock } from "../../flock.js";
import { checkFlock } from "../check-flock.js";
import { graphOf } from "./graph.js";
import { layOut } from "./layout.js";
import { readBoard } from "./read-board.js";
import { withSharedParents } from "./rows.js";

/** Options of {@link htmlReport}. */
export interface HtmlReportOptions {
  /** Default `"Flock report"`. */
  title?: string;
  /** The most artifacts, and the most runs, to show: the newest. Default 20,000. */
  limit?: number;
  /** `false` leaves out payloads, metadata and transcripts, for a page that others will see. */
  payloads?: boolean;
}

/**
 * One self-contained page about the flock's board: graph, lineage, timeline, costs, what waits and
 * what failed. It starts no work, and shows artifacts whatever their visibility.
 *
 * The keys `1` to `5` switch views, and `Esc` closes the side panel. Search and filters apply to
 * every view, and are kept in the address. A run passes the type filter if it read or wrote that
 * type. Times are local, and latency is that of a run's last attempt. If the flock declares no
 * agents, the graph comes from the stored runs, and a wait does not show which types it lacks.
 *
 * A large board is cut to fit, and search does not find what was cut:
 *
 * - Dead letters and waits are shown even if they are older than `limit` allows.
 * - A payload gets at most 20,000 characters, and an equal share of about 16 million.
 * - Transcripts are included for 1,000 runs, dead letters first and then the newest. Each gets
 *   about 40,000 characters.
 * - A lineage draws 300 of a workflow's artifacts. The graph is left out past 300 nodes or 600
 *   arrows.
 * - Past 50 runs, the timeline has a lane for each agent, then the failed and the slowest runs.
 *
 * The page needs Chrome 123, Firefox 120, Safari 17.5 or later, and is tested in Chromium.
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
    artifacts: withSharedParents(board.artifacts),
    title,
    createdAt: Date.now(),
    warnings: description.warnings.map(({ message }) => message),
    agents: [...graph.keys()].filter(({ kind }) => kind === "agent").map(({ name }) => name),
    graph: await layOut(graph, board),
  });
}

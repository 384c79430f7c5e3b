import type { Flock, Report } from "flock-agents";
import { type Finding, type Review, type Source, Summary } from "./types.js";

const MOST_PROBLEMS = 20;
const MOST_PLACES = 5;
const MOST_CAUSES = 5;
const LONGEST_QUOTE = 90;
const SEVERITIES = ["high", "medium", "low"];

/** A finding, with every place where it was made. */
interface Problem extends Omit<Finding, "line"> {
  places: { path: string; line: number }[];
}

export async function printResult(flock: Flock, report: Report, sources: Source[]): Promise<void> {
  const [summary] = await flock.store.getByType(Summary);
  const reviewed = summary?.files ?? 0;
  const flagged = summary?.flagged ?? [];
  const rejected = flagged.filter(({ verdict }) => verdict === "reject").length;

  const problems = problemsOf(flagged);
  for (const { severity, message, places } of problems.slice(0, MOST_PROBLEMS)) {
    const repeats = places.length > 1 ? ` (${places.length} places)` : "";
    console.log(`\n${severity}: ${printable(message)}${repeats}`);
    for (const { path, line } of places.slice(0, MOST_PLACES))
      console.log(printable(`  ${path}:${line}  ${quote(sources, path, line)}`));
    if (places.length > MOST_PLACES)
      console.log(`  … and ${places.length - MOST_PLACES} more in the report`);
  }
  if (problems.length > MOST_PROBLEMS)
    console.log(`\n… and ${problems.length - MOST_PROBLEMS} more in the report`);
  console.log(
    `\nReviewed ${files(reviewed)}: ${reviewed - flagged.length} approved, ${flagged.length - rejected} with comments, ${rejected} rejected.`,
  );

  if (report.totals.failures === 0) return;
  const missed = sources.length - reviewed;
  const causes = new Set(report.failures.map(({ error }) => printable(error.message)));
  console.error(`${files(missed)} could not be reviewed:`);
  for (const cause of [...causes].slice(0, MOST_CAUSES)) console.error(`  ${cause}`);
}

/** The findings with repeats grouped, the most severe first. */
function problemsOf(reviews: Review[]): Problem[] {
  const problems = new Map<string, Problem>();
  for (const { path, findings } of [...reviews].sort((a, b) => a.path.localeCompare(b.path))) {
    for (const { line, severity, message } of findings) {
      const key = `${severity} ${message}`;
      const problem = problems.get(key) ?? { severity, message, places: [] };
      problem.places.push({ path, line });
      problems.set(key, problem);
    }
  }
  const rank = ({ severity }: Problem) => SEVERITIES.indexOf(severity);
  return [...problems.values()].sort((a, b) => rank(a) - rank(b));
}

function quote(sources: Source[], path: string, line: number): string {
  const numbered = sources.find((source) => source.path === path)?.listing.split("\n")[line - 1];
  // Long strings are hidden, since one of them may be the secret that was found.
  const code = (numbered ?? "").replace(/^\d+\|\s*/, "").replace(/(["'])[^"'\s]{8,}\1/g, "$1…$1");
  return code.length > LONGEST_QUOTE ? `${code.slice(0, LONGEST_QUOTE)}…` : code;
}

function files(count: number): string {
  return `${count} ${count === 1 ? "file" : "files"}`;
}

/** File names and a model's words must not steer the terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}

import type { Flock, Report } from "flock-agents";
import { type Review, Source, Summary } from "./types.js";

const MOST_FILES = 20;
const MOST_FINDINGS = 10;
const MOST_CAUSES = 5;

export async function printResult(flock: Flock, report: Report): Promise<void> {
  const [summary] = await flock.store.getByType(Summary);
  const reviewed = summary?.files ?? 0;
  const flagged = summary?.flagged.sort(worstFirst) ?? [];
  const rejected = flagged.filter(({ verdict }) => verdict === "reject").length;

  for (const { path, verdict, findings } of flagged.slice(0, MOST_FILES)) {
    console.log(`\n${printable(path)}: ${verdict}`);
    for (const { line, severity, message } of findings.slice(0, MOST_FINDINGS))
      console.log(`${String(line).padStart(6)}  ${severity.padEnd(6)}  ${printable(message)}`);
    if (findings.length > MOST_FINDINGS)
      console.log(`        … and ${findings.length - MOST_FINDINGS} more in the report`);
  }
  if (flagged.length > MOST_FILES)
    console.log(`\n… and ${files(flagged.length - MOST_FILES)} more in the report`);
  console.log(
    `\nReviewed ${files(reviewed)}: ${reviewed - flagged.length} approved, ${flagged.length - rejected} with comments, ${rejected} rejected.`,
  );

  if (report.totals.failures === 0) return;
  const missed = (await flock.store.count({ type: Source })) - reviewed;
  const causes = new Set(report.failures.map(({ error }) => printable(error.message)));
  console.error(`${files(missed)} could not be reviewed:`);
  for (const cause of [...causes].slice(0, MOST_CAUSES)) console.error(`  ${cause}`);
}

function worstFirst(a: Review, b: Review): number {
  const rejected = ({ verdict }: Review) => Number(verdict === "reject");
  return rejected(b) - rejected(a) || a.path.localeCompare(b.path);
}

function files(count: number): string {
  return `${count} ${count === 1 ? "file" : "files"}`;
}

/** File names and a model's words must not steer the terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}

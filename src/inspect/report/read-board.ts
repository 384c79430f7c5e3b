import type { StoredArtifact } from "../../board/artifact.js";
import type { RunRecord } from "../../board/work.js";
import type { Flock } from "../../flock.js";
import { formatCount, plural } from "../format.js";
import type { ArtifactRow, ReportData } from "./data.js";
import { artifactRow, dropRow, runRow, waitRow } from "./rows.js";
import { MOST_TRANSCRIPTS, readTranscripts } from "./transcripts.js";

/** Artifacts are read a page at a time, so that their full payloads are never all in memory. */
const PAGE = 500;
/** In characters: the most for one payload, and for all of them. */
const LONGEST_PAYLOAD = 20_000;
const ALL_PAYLOADS = 16_000_000;

export type Board = Pick<ReportData, "artifacts" | "runs" | "waits" | "drops" | "notices">;

/** The newest part of the board, with what has failed or waits however old it is. It only reads. */
export async function readBoard(flock: Flock, limit: number, payloads: boolean): Promise<Board> {
  const { backend } = flock.store;
  const notices: string[] = [];
  const newest = { newestFirst: true, limit: limit === Infinity ? undefined : limit + 1 };
  const capped = <Row>(rows: Row[], what: string): Row[] => {
    if (rows.length > limit) notices.push(`Only ${formatCount(limit)} ${what} are shown.`);
    return rows.slice(0, limit);
  };

  // Work comes first: on a board in use, the artifacts it names are then sure to be found.
  const waits = capped(await flock.waiting({ limit: limit + 1 }), "waits").map(waitRow);
  const drops = capped(await backend.drops(newest), "drops, the newest,").reverse();
  const failed = await backend.runs({ ...newest, statuses: ["failed"] });
  const recent = await backend.runs(newest);
  const total = await backend.count({});

  const share = Math.min(LONGEST_PAYLOAD, ALL_PAYLOADS / Math.min(total, limit));
  const artifacts = new Map<string, ArtifactRow>();
  const keep = (page: StoredArtifact[]) => {
    for (const artifact of page)
      artifacts.set(artifact.id, artifactRow(artifact, payloads ? { left: share } : undefined));
    return page.at(-1);
  };
  let oldest: StoredArtifact | undefined;
  while (artifacts.size < limit) {
    const size = Math.min(PAGE, limit - artifacts.size);
    const page = await backend.artifacts({ newestFirst: true, before: oldest?.seq, limit: size });
    if (page.length === 0) break;
    oldest = keep(page);
  }

  const cut = total > limit;
  const since = cut ? (oldest?.createdAt ?? 0) : -Infinity;
  const runs = new Map<string, RunRecord>();
  for (const run of capped(failed, "dead letters, the newest,").reverse()) runs.set(run.id, run);
  const inWindow = recent.filter(({ endedAt = Infinity }) => endedAt >= since);
  for (const run of capped(inWindow, "runs, the newest,").reverse()) runs.set(run.id, run);

  if (cut) {
    const named = [
      ...failed.flatMap(({ inputs }) => inputs),
      ...waits.flatMap((wait) => wait.artifacts),
    ];
    const older = [...new Set(named)].filter((id) => !artifacts.has(id)).slice(0, limit);
    for (let start = 0; start < older.length; start += PAGE)
      keep(await backend.artifacts({ ids: older.slice(start, start + PAGE) }));
    const besides =
      older.length > 0 ? `, and ${formatCount(older.length)} that failed or wait` : "";
    notices.unshift(
      `This page shows the newest ${formatCount(limit)} of ${plural(total, "artifact")}${besides}. Its figures cover that part only.`,
    );
  }
  const byInterest = new Map([...failed, ...inWindow].map((run) => [run.id, run]));
  const transcripts = await readTranscripts(backend, payloads ? [...byInterest.values()] : []);
  if (transcripts.size > 0 && byInterest.size > MOST_TRANSCRIPTS)
    notices.push(
      `Only ${formatCount(MOST_TRANSCRIPTS)} runs, dead letters and then the newest, show their transcripts.`,
    );
  return {
    notices,
    waits,
    artifacts: [...artifacts.values()].sort((a, b) => a.seq - b.seq),
    runs: [...runs.values()]
      .map((run) => ({ ...runRow(run), transcript: transcripts.get(run.id) }))
      .sort((a, b) => (a.start ?? 0) - (b.start ?? 0)),
    drops: drops.map(dropRow),
  };
}

import type { RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import { readTranscript } from "../../store/journal.js";
import type { TranscriptRow } from "./data.js";
import { toShown } from "./payload.js";

/** Each run costs a read, whether or not it has a transcript. */
export const MOST_TRANSCRIPTS = 1000;
const RUNS_AT_ONCE = 20;
/** In characters: the most for one entry, and for one run's. */
const LONGEST_ENTRY = 4000;
const LONGEST_TRANSCRIPT = 40_000;

/** The transcripts of the first `MOST_TRANSCRIPTS` of `runs`, by run id. */
export async function readTranscripts(
  backend: StoreBackend,
  runs: readonly RunRecord[],
): Promise<Map<string, TranscriptRow[]>> {
  const found = new Map<string, TranscriptRow[]>();
  const read = async (run: RunRecord) => {
    const entries = await readTranscript(backend, run);
    const left = Math.min(LONGEST_ENTRY, LONGEST_TRANSCRIPT / entries.length);
    const rows = entries.map(({ type, agent, ...content }) => ({
      title: `${agent}: ${type.replace("_", " ")}`,
      content: toShown(content, { left }),
    }));
    if (rows.length > 0) found.set(run.id, rows);
  };
  const wanted = runs.slice(0, MOST_TRANSCRIPTS);
  for (let start = 0; start < wanted.length; start += RUNS_AT_ONCE)
    await Promise.all(wanted.slice(start, start + RUNS_AT_ONCE).map(read));
  return found;
}

import { checkName, invalidArgument } from "../../board/check.js";
import { FlockError, showId } from "../../board/errors.js";
import type { TranscriptEntry } from "../../board/transcript.js";
import type { ConversationTurn } from "../../board/turn.js";
import type { StoreBackend } from "../../store/backend.js";
import { readTranscript } from "../../store/journal.js";
import { copy } from "../../util/copy.js";

interface Parts {
  readonly backend: StoreBackend;
  readonly keepsTranscripts: boolean;
}

/** `flock.transcript`. */
export class Transcripts {
  constructor(private readonly parts: Parts) {}

  async read(runId: string): Promise<TranscriptEntry[]> {
    const { backend, keepsTranscripts } = this.parts;
    const [run] = await backend.runs({ id: checkName(runId, "The runId") });
    if (!run) {
      throw new FlockError(
        "not_found",
        `There is no run ${showId(runId)} on the board. Check the id; retention may have removed it.`,
      );
    }
    const entries = await readTranscript(backend, run);
    // The flock that ran it may have kept one.
    if (keepsTranscripts || entries.length > 0) return copy(entries);
    throw invalidArgument(
      "This flock keeps no transcripts. Switch them on with new Flock({ transcripts: true }).",
    );
  }
}

export function historyNote(agent: string, history: readonly ConversationTurn[]): TranscriptEntry {
  const turns = history.map(({ runId, inputs, rounds, outputs }) => ({
    runId,
    inputs: inputs.map(({ payload }) => payload),
    rounds,
    outputs: outputs.map(({ payload }) => payload),
  }));
  return { type: "history", agent, turns: copy(turns) };
}

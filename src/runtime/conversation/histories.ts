import type { HistoryLimits } from "../../agent/conversation.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { Artifact } from "../../board/artifact.js";
import { checkCount, checkName, checkOptions } from "../../board/check.js";
import type { ConversationTurn } from "../../board/turn.js";
import { inherit } from "../../board/visibility.js";
import type { QueuedRun } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateWrite } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { idsOf } from "../commit/records.js";
import {
  readContent,
  readSlots,
  readThread,
  readThreads,
  type StoredTurn,
  type Thread,
  type TurnContent,
  turnWrites,
} from "./stored-turns.js";

const SLOTS_PER_READ = 50;
/** One turn deletes at most this many slots that retention has emptied, to keep its commit small. */
const MOST_SLOTS_DELETED = 500;

/** Options of `history`. */
export interface HistoryOptions {
  /** Only the newest turns, this many. Default: all. */
  limit?: number;
}

/** A turn that has begun. */
export interface OpenTurn {
  /** The earlier turns that its agent is shown, oldest first. */
  readonly history: readonly ConversationTurn[];
  /** The writes that add it to its thread, for the commit that completes its run. */
  writes(made: TurnContent & Pick<StoredTurn, "outputIds">): StateWrite[];
}

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
}

/** A stored turn with its artifacts. */
interface FoundTurn {
  readonly stored: StoredTurn;
  readonly content: TurnContent;
  readonly turn: ConversationTurn;
}

/** Reads the threads of agents with `.conversation()`, for their next turn or for the host. */
export class Histories {
  constructor(private readonly parts: Parts) {}

  /** A workflow's turns as they are on the board, oldest first. */
  async list(correlationId: string, options: HistoryOptions): Promise<ConversationTurn[]> {
    checkName(correlationId, "The correlationId of history()");
    checkOptions(options, ["limit"], "history()");
    const limit = checkCount(options.limit ?? Infinity, "The limit of history()");
    const found: { at: number; seq: number; turn: ConversationTurn }[] = [];
    for (const thread of await readThreads(this.parts.backend, correlationId)) {
      let count = 0;
      let at = Infinity;
      let seq = Infinity;
      for await (const { stored, turn } of this.#newestFirst(correlationId, thread, limit)) {
        // A thread keeps its order, also where the clocks of two processes disagree.
        at = Math.min(at, stored.at);
        seq = Math.min(seq, turn.inputs.at(-1)?.seq ?? Number.MAX_SAFE_INTEGER);
        found.push({ at, seq, turn });
        if (++count === limit) break;
      }
    }
    // Turns that ended in the same millisecond go by the order of their inputs.
    found.reverse().sort((a, b) => a.at - b.at || a.seq - b.seq);
    return found.slice(-limit).map(({ turn }) => turn);
  }

  async open(
    run: QueuedRun,
    { maxTurns, maxTokens }: HistoryLimits,
    redact: (turn: ConversationTurn) => ConversationTurn,
  ): Promise<OpenTurn> {
    const { id: runId, correlationId, agent, inputs } = run;
    const thread = await readThread(this.parts.backend, correlationId, agent, inherit(inputs));
    const history: ConversationTurn[] = [];
    // The model loop is loaded only on demand.
    const estimate = maxTokens < Infinity && (await import("../../engine/model/estimate.js"));
    let tokens = 0;
    for await (const found of this.#newestFirst(correlationId, thread, maxTurns)) {
      const turn = redact(asAgentSawIt(found));
      if (estimate) tokens += estimate.tokensOfTurn(turn);
      if (tokens > maxTokens || history.push(turn) === maxTurns) break;
    }
    const isWhole = history.length >= thread.end - thread.first;
    const pruned = isWhole ? [] : await this.#prunedSlots(correlationId, thread);
    return {
      history: history.reverse(),
      writes({ outputIds, ...content }) {
        const turn = { runId, at: Date.now(), inputIds: idsOf(inputs), outputIds };
        return turnWrites(correlationId, thread, pruned, turn, content);
      },
    };
  }

  /** `wanted` is how many turns the caller is likely to take. */
  async *#newestFirst(workflow: string, thread: Thread, wanted: number): AsyncGenerator<FoundTurn> {
    let size = Math.min(wanted, SLOTS_PER_READ);
    for (let to = thread.end; to > thread.first && size > 0; size = SLOTS_PER_READ) {
      const from = Math.max(thread.first, to - size);
      const slots = await readSlots(this.parts.backend, workflow, thread, from, to);
      yield* (await this.#readTurns(workflow, thread, slots.flat())).reverse();
      to = from;
    }
  }

  /** Leaves out a turn of which a part has been pruned, or with an artifact that no longer fits its type. */
  async #readTurns(
    workflow: string,
    { agent }: Thread,
    turns: readonly StoredTurn[],
  ): Promise<FoundTurn[]> {
    const { backend, registry } = this.parts;
    const ids = turns.flatMap(artifactIdsOf);
    const rows = ids.length > 0 ? await backend.artifacts({ ids }) : [];
    const byId = new Map(rows.map((row) => [row.id, registry.tryRead(row)]));
    const read = (id: string) => byId.get(id) as Artifact;
    const kept = turns.filter((stored) => artifactIdsOf(stored).every(read));
    const contents = await Promise.all(kept.map((turn) => readContent(backend, workflow, turn)));
    return kept.flatMap((stored, index) => {
      const content = contents[index];
      if (!content) return [];
      const turn = {
        runId: stored.runId,
        agent,
        inputs: stored.inputIds.map(read),
        rounds: copy(content.rounds),
        outputs: stored.outputIds.map(read),
      };
      return { stored, content, turn };
    });
  }

  /** Retention removes the oldest artifacts first, so the turns that it has ended are at the start. */
  async #prunedSlots(workflow: string, thread: Thread): Promise<StoredTurn[][]> {
    const { backend } = this.parts;
    const last = Math.min(thread.end, thread.first + MOST_SLOTS_DELETED);
    const pruned: StoredTurn[][] = [];
    for (let index = thread.first; index < last; index++) {
      const [turns = []] = await readSlots(backend, workflow, thread, index, index + 1);
      for (const ids of turns.map(artifactIdsOf))
        if ((await backend.count({ ids })) === ids.length) return pruned;
      pruned.push(turns);
    }
    return pruned;
  }
}

const artifactIdsOf = ({ inputIds, outputIds }: StoredTurn) => [...inputIds, ...outputIds];

function asAgentSawIt({ content: { rewritten }, turn }: FoundTurn): ConversationTurn {
  if (!rewritten) return turn;
  const inputs = turn.inputs.map((input, at) => ({ ...input, payload: copy(rewritten[at]) }));
  return { ...turn, inputs };
}

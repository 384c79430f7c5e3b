/*
 * How history is kept: in the state of its workflow, so it needs nothing new of a store.
 *
 * One key lists the workflow's threads. Each thread has numbered slots, and a turn adds one, so its
 * cost does not grow with the thread. A slot names the turn's artifacts and does not copy them:
 * once retention has removed one, the turn is gone. So a slot holds nothing but ids and a time.
 * The turn's own content has a row that the store prunes with the run, when its last input goes.
 * A later turn deletes the slots that are left, and their content if the store has not.
 */
import type { ToolRound } from "../../board/turn.js";
import { isSameVisibility, type Visibility } from "../../board/visibility.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey, StateWrite } from "../../store/change.js";
import { keyKeptWithRun } from "../../store/journal.js";
import { digestOf } from "../steps/digest.js";

/** The turns of one agent in one workflow, on inputs of one visibility. */
export interface Thread {
  readonly agent: string;
  readonly visibility: Visibility;
  /** Names its slots. */
  readonly id: string;
  /** Its slots are those from `first` up to, but not including, `end`. */
  readonly first: number;
  readonly end: number;
}

export interface StoredTurn {
  readonly runId: string;
  /** When it completed, in epoch milliseconds. */
  readonly at: number;
  readonly inputIds: readonly string[];
  readonly outputIds: readonly string[];
  /** Whether it has a row of {@link TurnContent}. */
  readonly hasContent: boolean;
}

/** What a turn holds beside its artifacts. */
export interface TurnContent {
  /** The inputs' payloads as hooks left them, if the agent has hooks. */
  readonly rewritten?: readonly unknown[];
  readonly rounds: readonly ToolRound[];
}

const threadsKey = (owner: string): StateKey => ({ scope: "workflow", owner, key: "threads" });

function slotKey(owner: string, { id }: Thread, index: number): StateKey {
  return { scope: "workflow", owner, key: `turn:${id}:${index}` };
}

const contentKey = (correlationId: string, id: string) =>
  keyKeptWithRun({ id, correlationId }, "turn");

export async function readThreads(backend: StoreBackend, workflow: string): Promise<Thread[]> {
  return ((await backend.state(threadsKey(workflow))) as Thread[] | undefined) ?? [];
}

/** Gives an empty thread if there is none yet. */
export async function readThread(
  backend: StoreBackend,
  workflow: string,
  agent: string,
  visibility: Visibility,
): Promise<Thread> {
  const known = (await readThreads(backend, workflow)).find(
    (thread) => thread.agent === agent && isSameVisibility(thread.visibility, visibility),
  );
  return known ?? { agent, visibility, id: digestOf([agent, visibility]), first: 0, end: 0 };
}

/** The turns in the slots from `from` up to `to`. A slot has several only if two turns overlapped. */
export function readSlots(
  backend: StoreBackend,
  workflow: string,
  thread: Thread,
  from: number,
  to: number,
): Promise<StoredTurn[][]> {
  const read = async (index: number) =>
    ((await backend.state(slotKey(workflow, thread, index))) as StoredTurn[] | undefined) ?? [];
  return Promise.all(Array.from({ length: to - from }, (_, offset) => read(from + offset)));
}

/** `undefined` if it has been pruned. */
export async function readContent(
  backend: StoreBackend,
  workflow: string,
  { runId, hasContent }: StoredTurn,
): Promise<TurnContent | undefined> {
  if (!hasContent) return { rounds: [] };
  return (await backend.state(contentKey(workflow, runId))) as TurnContent | undefined;
}

/** Adds a turn to a thread as it was read. `pruned` are the thread's oldest slots, which are deleted. */
export function turnWrites(
  workflow: string,
  thread: Thread,
  pruned: readonly (readonly StoredTurn[])[],
  turn: Omit<StoredTurn, "hasContent">,
  content: TurnContent,
): StateWrite[] {
  const hasContent = content.rounds.length > 0 || content.rewritten !== undefined;
  const extend = (current: unknown = []) => {
    const threads = current as Thread[];
    const now = threads.find(({ id }) => id === thread.id);
    const first = thread.first + pruned.length;
    const end = Math.max(now?.end ?? 0, thread.end + 1);
    return [...threads.filter((each) => each !== now), { ...thread, first, end }];
  };
  const append = (current: unknown = []) => [...(current as StoredTurn[]), { ...turn, hasContent }];
  const deleted = pruned.flatMap((turns, offset) => [
    slotKey(workflow, thread, thread.first + offset),
    ...turns.flatMap((each) => (each.hasContent ? contentKey(workflow, each.runId) : [])),
  ]);
  return [
    { ...threadsKey(workflow), apply: extend },
    { ...slotKey(workflow, thread, thread.end), apply: append },
    ...(hasContent ? [{ ...contentKey(workflow, turn.runId), apply: () => content }] : []),
    ...deleted.map((key) => ({ ...key, apply: () => undefined })),
  ];
}

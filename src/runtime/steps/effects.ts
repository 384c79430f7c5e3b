import { invalidArgument } from "../../board/check.js";
import type { ToolRound } from "../../board/turn.js";
import type { StateKey, StateWrite } from "../../store/change.js";
import type { RecordedWrite } from "../../store/journal.js";

/** A write to `ctx.memory` that has not been committed. */
export type MemoryWrite =
  RecordedWrite | (StateKey & { readonly kind: "update"; readonly apply: StateWrite["apply"] });

/** One call of `ctx.instruct`. */
export interface Instruction {
  readonly agent: string;
  readonly input: unknown;
}

/** What a run's code has asked for beside its output. It takes effect with the run's commit. */
export interface Effects {
  /** The candidate of `bestOf` whose effects these are. */
  readonly candidate?: number;
  writes?: MemoryWrite[];
  instructions?: Instruction[];
  /** The tool rounds that the run's turn keeps. */
  rounds?: readonly ToolRound[];
}

export const MEMORY_PREFIX = "memory:";

export function addEffects(
  target: Effects,
  added: { writes?: readonly MemoryWrite[]; instructions?: readonly Instruction[] },
): void {
  for (const write of added.writes ?? []) {
    target.writes ??= [];
    target.writes.push(write);
  }
  for (const instruction of added.instructions ?? []) {
    target.instructions ??= [];
    target.instructions.push(instruction);
  }
}

export const idOfKey = ({ scope, owner, key }: StateKey) => `${scope}\0${owner}\0${key}`;

/** Adds each write to the list of its key, and returns `lists`. */
export function addByKey(lists: Map<string, MemoryWrite[]>, writes: readonly MemoryWrite[]) {
  for (const write of writes) {
    const id = idOfKey(write);
    if (!lists.get(id)?.push(write)) lists.set(id, [write]);
  }
  return lists;
}

function applyWrite(current: unknown, write: MemoryWrite): unknown {
  if (write.kind === "update") return write.apply(current);
  if (write.kind === "set") return write.value;
  if (current === undefined || Array.isArray(current)) return [...(current ?? []), write.value];
  throw invalidArgument(
    `Memory "${write.key.slice(MEMORY_PREFIX.length)}" is not a list, so nothing can be appended. Use set(), or another key.`,
  );
}

/** Applies writes in order. A row of appends copies its list once. */
export function applyWrites(current: unknown, writes: readonly MemoryWrite[]): unknown {
  let value = current;
  let isOwnList = false;
  for (const write of writes) {
    if (isOwnList && write.kind === "append") (value as unknown[]).push(write.value);
    else value = applyWrite(value, write);
    isOwnList = write.kind === "append";
  }
  return value;
}

export function toStateWrite(write: MemoryWrite): StateWrite {
  const { scope, owner, key } = write;
  const apply = (current: unknown) => applyWrite(current, write);
  if (write.kind !== "append") return { scope, owner, key, apply };
  return { scope, owner, key, apply, appends: { item: write.value } };
}

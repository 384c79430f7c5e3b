import { plural, shorten } from "../format.js";
import type { Shown } from "./data.js";

/** The characters a payload may still take. */
export interface Room {
  left: number;
}

/** About what the punctuation around a value takes. */
const OVERHEAD = 8;
const DEEPEST = 32;
/** So that the fields after a long text still show. */
const SHARE_OF_ONE_TEXT = 0.75;

export function toShown(value: unknown, room: Room, depth = 0): Shown {
  room.left -= OVERHEAD;
  if (typeof value === "string") return textOf(value, room);
  if (value === null || typeof value === "boolean" || Number.isFinite(value)) return value as Shown;
  const note = noteOf(value);
  if (note !== undefined) return { note: textOf(note, room) };
  if (depth >= DEEPEST) return { note: "nested too deep to show" };

  const inner = (item: unknown) => toShown(item, room, depth + 1);
  if (Array.isArray(value) || value instanceof Set) {
    return whileRoom([...value], room, inner, (note) => ({ note }));
  }
  const entries = value instanceof Map ? [...value] : Object.entries(value as object);
  const keyOf = (key: unknown) =>
    typeof key === "object" ? JSON.stringify(inner(key)) : textOf(String(key), room);
  return {
    fields: whileRoom<[unknown, unknown], [string, Shown]>(
      entries,
      room,
      ([key, item]) => [keyOf(key), inner(item)],
      (note) => ["…", { note }],
    ),
  };
}

function noteOf(value: unknown): string | undefined {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value instanceof URL) return String(value);
  if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
  if (ArrayBuffer.isView(value))
    return `${value.constructor.name} of ${plural(value.byteLength, "byte")}`;
  return undefined;
}

function textOf(text: string, room: Room): string {
  const kept = shorten(text, Math.max(Math.floor(room.left * SHARE_OF_ONE_TEXT), 80));
  room.left -= kept.length;
  return kept === text ? text : `${kept} (${plural(text.length, "character")} in all)`;
}

function whileRoom<Item, Result>(
  items: readonly Item[],
  room: Room,
  show: (item: Item) => Result,
  rest: (note: string) => Result,
): Result[] {
  const shown: Result[] = [];
  for (const item of items) {
    if (room.left <= 0) return [...shown, rest(`${items.length - shown.length} more left out`)];
    shown.push(show(item));
  }
  return shown;
}

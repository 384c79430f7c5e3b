import { invalidArgument, syncResult } from "../board/check.js";
import { show } from "../board/errors.js";
import { isMedia } from "../engine/media.js";
import { isPlain } from "../util/copy.js";

/** A token is at least a byte, so this much fits the 8,192 tokens of OpenAI's models in any language. */
const MAX_BYTES = 8000;

/** The strings in a value, at any depth, one to a line. Field names and media are left out. */
export function textFields(value: unknown): string {
  if (typeof value === "string") return value.trim();
  if (isMedia(value)) return "";
  const isCollection = Array.isArray(value) || value instanceof Set || value instanceof Map;
  const items = isCollection ? [...value.values()] : isPlain(value) ? Object.values(value) : [];
  return items.map(textFields).filter(Boolean).join("\n");
}

/** Checks what a user's `text` function returned. `undefined` stands for no text. */
export function checkText(result: unknown, owner: string): string {
  const text = syncResult(result, `The text function of ${owner}`) ?? "";
  if (typeof text === "string") return text.trim();
  throw invalidArgument(`The text function of ${owner} must return a string, not ${show(text)}.`);
}

/** The part of a text that is embedded. Without a cut, one long artifact would fail every search. */
export function beginningOf(text: string): string {
  if (Buffer.byteLength(text) <= MAX_BYTES) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(MAX_BYTES));
  return text.slice(0, read);
}

import type { Media } from "../media.js";

/** What a tool call gave, as it is recorded. */
export interface ToolOutcome {
  readonly text: string;
  readonly failed: boolean;
  /** The size of the whole text, of which `text` may be only the start. */
  readonly bytes: number;
  /** The whole text is the JSON of what the tool returned. */
  readonly isJson?: boolean;
  readonly attached?: readonly Media[];
}

/** Begins the result of a call that failed, since not every protocol can mark one. */
export const FAILURE_PREFIX = "Error: ";

/** Keeps no more of `text` than the model will be shown. */
export function toOutcome(text: string, failed: boolean, maxBytes = Infinity): ToolOutcome {
  const bytes = Buffer.byteLength(text);
  return { text: bytes > maxBytes ? cut(text, maxBytes) : text, failed, bytes };
}

/** It is cut again, since the round may have been recorded under a higher limit. */
export function shownText({ text, bytes }: ToolOutcome, maxBytes = Infinity): string {
  const shown = bytes > maxBytes ? cut(text, maxBytes) : text;
  const size = Buffer.byteLength(shown);
  if (size === bytes) return shown;
  return `${shown}\n[This result was cut to its first ${size} of ${bytes} bytes. If you need the rest, ask for a smaller part.]`;
}

/** `encodeInto` never writes half a character. */
function cut(text: string, maxBytes: number): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(maxBytes)).read);
}

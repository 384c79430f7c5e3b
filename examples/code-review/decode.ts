import { isUtf8 } from "node:buffer";

/** A file's text, or why it has none. `guessed` is set when the file does not tell its encoding. */
export function decode(bytes: Buffer): { text: string; guessed?: string } | { refusal: string } {
  if (/^(fffe0000|0000feff)/.test(bytes.toString("hex", 0, 4)))
    return { refusal: "it is UTF-32; save it as UTF-8" };
  const known = utf16Of(bytes) ?? (isUtf8(bytes) ? "utf-8" : undefined);
  const text = new TextDecoder(known ?? "windows-1252").decode(bytes);
  if (text.includes("\0")) return { refusal: "it is not a text file" };
  if (text.trim() === "") return { refusal: "it is empty" };
  return known ? { text } : { text, guessed: "Windows-1252" };
}

/** By its byte order mark, or else by code being mostly ASCII: every other byte is then zero. */
function utf16Of(bytes: Buffer): string | undefined {
  const mark = bytes.toString("hex", 0, 2);
  const head = bytes.subarray(0, 512);
  const zeros = (side: number) => head.filter((byte, at) => byte === 0 && at % 2 === side).length;
  const zerosOnlyOn = (side: number) => zeros(side) > head.length / 3 && zeros(1 - side) === 0;
  if (mark === "fffe" || zerosOnlyOn(1)) return "utf-16le";
  if (mark === "feff" || zerosOnlyOn(0)) return "utf-16be";
  return undefined;
}

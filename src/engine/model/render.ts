import { isMedia, type Media } from "../media.js";

/** A value as JSON for a model to read. Media are replaced by a label and added to `attached`. */
export function render(value: unknown, attached: Media[]): string {
  if (isOrdinary(value, 0)) return JSON.stringify(value) ?? "null";
  function replace(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    const original = this[key];
    if (
      typeof original === "bigint" ||
      (typeof original === "number" && !Number.isFinite(original))
    ) {
      return String(original);
    }
    if (original instanceof Set || original instanceof Map) return [...original];
    if (ArrayBuffer.isView(original)) return `[${original.byteLength} bytes of binary data]`;
    if (original instanceof Error) return String(original);
    return isMedia(original) ? label(original, attached.push(original)) : converted;
  }
  return JSON.stringify(value, replace) ?? "null";
}

/** The attachments, each after the label that stands for it in the text. */
export function withLabels(attached: readonly Media[]): (string | Media)[] {
  return attached.flatMap((media, index) => [label(media, index + 1), media]);
}

/** For a text that was rendered by itself, and whose attachments now come after `before` others. */
export function renumberLabels(text: string, before: number): string {
  const label = /(?<=\[attachment )\d+(?=: (?:image|pdf)\])/g;
  return text.replace(label, (number) => String(Number(number) + before));
}

function label({ media }: Media, number: number): string {
  return `[attachment ${number}: ${media}]`;
}

/** A replacer makes `JSON.stringify` several times slower, and most payloads need none. */
function isOrdinary(value: unknown, depth: number): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object" || value === null) return typeof value !== "bigint";
  if (depth > 20) return false;
  const isList = Array.isArray(value);
  if (!isList && (Object.getPrototypeOf(value) !== Object.prototype || isMedia(value)))
    return false;
  return (isList ? value : Object.values(value)).every((item) => isOrdinary(item, depth + 1));
}

/** A tool's result as a model reads it. */
export function renderResult(value: unknown, attached: Media[]): string {
  return typeof value === "string" ? value : render(value, attached);
}

/** A copy of a value that holds only JSON: what a model reads of it. */
export function asJson(value: unknown): unknown {
  return typeof value === "string" ? value : JSON.parse(render(value, []));
}

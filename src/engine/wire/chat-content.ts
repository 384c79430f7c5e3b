/** A part of a message's content. Mistral's thinking holds parts of its own. */
export interface ContentPart {
  type?: string;
  text?: string;
  thinking?: ContentPart[] | string;
}

export const isText = ({ type = "text" }: ContentPart) => type === "text";

/** Adds one streamed piece to `parts`. Pieces of one text, or of one thought, become one part. */
export function addPart(parts: ContentPart[], piece: ContentPart): ContentPart[] {
  const last = parts.at(-1);
  if (isText(piece) && !piece.text) return parts;
  if (last && isText(last) && isText(piece)) {
    last.text = `${last.text}${piece.text}`;
  } else if (Array.isArray(last?.thinking) && Array.isArray(piece.thinking)) {
    Object.assign(last, piece, { thinking: piece.thinking.reduce(addPart, last.thinking) });
  } else if (typeof last?.thinking === "string" && typeof piece.thinking === "string") {
    Object.assign(last, piece, { thinking: last.thinking + piece.thinking });
  } else {
    parts.push({ type: "text", ...piece });
  }
  return parts;
}

export function thinkingIn({ thinking }: ContentPart): string {
  if (Array.isArray(thinking)) return thinking.map(({ text = "" }) => text).join("");
  return typeof thinking === "string" ? thinking : "";
}

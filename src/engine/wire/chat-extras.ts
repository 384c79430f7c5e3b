/** A chat message's other fields. Servers want their own back, such as `reasoning_content`. */
export type Extras = Record<string, unknown>;

/** Sent in replies alone. Groq refuses a message with a field that it does not know. */
const NOT_REPLAYED = ["annotations", "channel", "executed_tools", "index", "token_id"];

/** Adds the other fields of one piece of a streamed message. */
export function addExtras(extras: Extras, piece: Extras): void {
  for (const [name, value] of Object.entries(piece)) {
    if (value === null || NOT_REPLAYED.includes(name)) continue;
    const before = extras[name];
    if (Array.isArray(value)) {
      extras[name] = value.reduce(addDetail, Array.isArray(before) ? before : []);
    } else {
      const comesInPieces = /^(reasoning(_content)?|refusal)$/.test(name);
      extras[name] = before && comesInPieces ? `${before}${value}` : value;
    }
  }
}

interface Detail {
  type?: string;
  index?: number;
  text?: string;
  summary?: string;
  signature?: string;
}

/** OpenRouter streams a block of reasoning in fragments, but its signature holds for the whole. */
function addDetail(details: (Detail | null)[], next: Detail | null): (Detail | null)[] {
  const last = details.at(-1);
  const field = /^reasoning\.(text|summary)$/.exec(next?.type ?? "")?.[1] as "text" | undefined;
  if (field && last && !last.signature && last.type === next?.type && last.index === next?.index) {
    Object.assign(last, next, { [field]: (last[field] ?? "") + (next?.[field] ?? "") });
  } else {
    details.push(next);
  }
  return details;
}

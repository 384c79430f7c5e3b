import { isPlain, setOwn } from "../../util/copy.js";

/** A chat message's other fields. Servers want their own back, such as `reasoning_content`. */
export type Extras = Record<string, unknown>;

/** Sent in replies alone. Groq refuses a message with a field that it does not know. */
const NOT_REPLAYED = ["annotations", "channel", "executed_tools", "index", "token_id"];

/** Adds the other fields of one piece of a streamed message. */
export function addExtras(extras: Extras, piece: Extras): void {
  for (const [name, value] of Object.entries(piece)) {
    if (value === null || NOT_REPLAYED.includes(name)) continue;
    setOwn(extras, name, join(name, extras[name], value));
  }
}

const ALWAYS_IN_PIECES = /^(reasoning(_content)?|refusal)$/;
const NEVER_IN_PIECES = /^(role|name|type|id)$|signature|_id$/;

/** Text in a field that we do not know is taken to come in pieces, unless it only repeats itself. */
function join(name: string, before: unknown, value: unknown): unknown {
  if (Array.isArray(value)) return value.reduce(addDetail, Array.isArray(before) ? before : []);
  if (isPlain(before) && isPlain(value)) {
    for (const [key, inner] of Object.entries(value))
      setOwn(before, key, join(key, before[key], inner));
    return before;
  }
  if (typeof before !== "string" || typeof value !== "string") return value ?? before;
  const isWhole = NEVER_IN_PIECES.test(name) || (before === value && !ALWAYS_IN_PIECES.test(name));
  return isWhole ? value || before : before + value;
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

/** The readable reasoning in one piece of a message. Some servers send the same text in two fields. */
export function reasoningIn({ reasoning_content, reasoning, reasoning_details }: Extras): string {
  const text = reasoning_content || reasoning;
  if (typeof text === "string" && text) return text;
  const details: (Detail | null)[] = Array.isArray(reasoning_details) ? reasoning_details : [];
  return details.map((detail) => detail?.text ?? detail?.summary ?? "").join("");
}

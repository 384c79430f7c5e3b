const CHARACTERS = 4096;
const DEEPEST = 16;
const MORE = '"…"';

/** The start of a text, never cut inside a surrogate pair. */
export function shorten(text: string, length = CHARACTERS): string {
  if (text.length <= length) return text;
  return `${text.slice(0, Math.max(length - 1, 0)).replace(/\p{Surrogate}$/u, "")}…`;
}

/**
 * About 4,096 characters of a value: a string as it is, anything else as JSON that stays valid
 * where it is cut. What does not fit is not visited.
 */
export function preview(content: unknown): string {
  if (typeof content === "string") return shorten(content);
  let room = CHARACTERS;

  const spend = (json: string) => {
    room -= json.length + 1;
    return json;
  };

  const quote = (text: string) => {
    let json = JSON.stringify(shorten(text, room));
    // Escapes make a text up to six times as long.
    for (let length = room >> 1; json.length > room + 2 && length > 0; length >>= 1)
      json = JSON.stringify(shorten(text, length));
    return spend(json);
  };

  const list = <Item>(items: Iterable<Item>, each: (item: Item) => string, more: string) => {
    const parts: string[] = [];
    room -= 2;
    for (const item of items) {
      if (room <= 0) return [...parts, more].join();
      parts.push(each(item));
    }
    return parts.join();
  };

  const write = (value: unknown, depth: number): string => {
    if (typeof value === "string" || typeof value === "bigint") return quote(String(value));
    if (typeof value !== "object" || value === null) return spend(JSON.stringify(value) ?? "null");
    if (value instanceof Date || value instanceof URL) return write(value.toJSON(), depth);
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer)
      return quote(`[${value.byteLength} bytes]`);
    if (depth === DEEPEST) return spend(MORE);
    if (Symbol.iterator in value)
      return `[${list(value as Iterable<unknown>, (item) => write(item, depth + 1), MORE)}]`;
    const fields = value as Record<string, unknown>;
    const field = (key: string) => `${quote(key)}:${write(fields[key], depth + 1)}`;
    return `{${list(definedKeys(fields), field, `${MORE}:${MORE}`)}}`;
  };

  return write(content, 0);
}

function* definedKeys(fields: Record<string, unknown>): Generator<string> {
  for (const key of Object.keys(fields)) if (fields[key] !== undefined) yield key;
}

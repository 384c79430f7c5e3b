/** A short text that is the same for equal values. */
export function digestOf(value: unknown): string {
  const { createHash } = process.getBuiltinModule("node:crypto");
  return createHash("sha256").update(textOf(value)).digest("hex").slice(0, 16);
}

function textOf(value: unknown): string {
  const plain = (_key: string, each: unknown) => {
    if (typeof each === "bigint") return String(each);
    return each instanceof Map || each instanceof Set ? [...each] : each;
  };
  try {
    return JSON.stringify(value, plain) ?? "";
  } catch {
    // A schema's transform can make anything. Such values are told apart by their order alone.
    return "";
  }
}

/** A name that every provider takes for a tool or a schema, and that is not yet in `taken`. */
export function wireName(name: string, taken = new Set<string>()): string {
  // Gemini also wants a letter or an underscore first.
  const base = name.replace(/[^\w-]/g, "_").replace(/^(?=[\d-])/, "_");
  let unique = base.slice(0, 64);
  for (let count = 2; taken.has(unique); count++) {
    unique = `${base.slice(0, 63 - String(count).length)}_${count}`;
  }
  taken.add(unique);
  return unique;
}

/** A stretch of text: its start, and the index after its end. */
export type Span = [start: number, end: number];

/** `matchAll` copies its pattern, which costs more than searching most strings does. */
export function matchesIn(text: string, pattern: RegExp): Iterable<RegExpExecArray> {
  return text.search(pattern) < 0 ? [] : text.matchAll(pattern);
}

/** The match of a sticky pattern that starts exactly at `index`. */
export function matchAt(text: string, index: number, pattern: RegExp): RegExpExecArray | null {
  pattern.lastIndex = index;
  return pattern.exec(text);
}

export function spanOf({ index, 0: text }: RegExpExecArray): Span {
  return [index, index + text.length];
}

/** The spans in order, with those that overlap joined and the empty ones left out. */
export function merged(spans: Span[]): Span[] {
  const result: Span[] = [];
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && start < last[1]) last[1] = Math.max(last[1], end);
    else if (start < end) result.push([start, end]);
  }
  return result;
}

import { matchAt, type Span } from "./span.js";

/** An opening quote, with the prefix that a language may put before it, as in `b"…"`. */
const OPENING = /(?:[bfru@$]{1,2}(?=["']))?("""|'''|```|\\{0,7}["']|`|&quot;|%22)/iy;
const WORD = /\S+/y;
const LINE = /[^\r\n]*/y;
/** Within a quoted command or a JSON string, a header ends with that string or at an escaped line break. */
const HEADER =
  /.*?(?=\\[rn]|(?<!=\\?)\\?["'](?:$|[ )}\]]|, ?\\?["'])(?<!=\\?"[^"]{0,256}".{0,3})|$)/my;

export function opensQuote(text: string, index: number): boolean {
  return matchAt(text, index, OPENING) !== null;
}

/** What is inside the quotes that open at `index`. Where they never close, it is the rest of the line. */
export function quotedAt(text: string, index: number): Span | undefined {
  const { 0: opening, 1: quote } = matchAt(text, index, OPENING) ?? [];
  if (opening === undefined || quote === undefined) return undefined;
  const start = index + opening.length;
  const mark = quote.replaceAll("\\", "");
  const depth = quote.length - mark.length;
  const spansLines = /^(?:"""|'''|```)$/.test(mark);
  let end = start;
  for (let slashes = 0; end < text.length; end++) {
    if (!spansLines && (text[end] === "\n" || text[end] === "\r")) break;
    // JSON inside a string is quoted by \", and writes a quote of its own as \\\".
    if (text.startsWith(mark, end) && slashes % (2 * depth + 2) === depth) {
      // SQL and YAML write a quote inside quotes by doubling it.
      if (mark !== "'" || end === start || text[end + 1] !== "'") return [start, end - depth];
      end++;
    }
    slashes = text[end] === "\\" ? slashes + 1 : 0;
  }
  return [start, end];
}

export function wordAt(text: string, index: number): Span {
  return [index, index + (matchAt(text, index, WORD)?.[0].length ?? 0)];
}

export function restOfLine(text: string, index: number): Span {
  return [index, index + (matchAt(text, index, LINE)?.[0].trimEnd().length ?? 0)];
}

export function restOfHeader(text: string, index: number): Span {
  return [index, index + (matchAt(text, index, HEADER)?.[0].trimEnd().length ?? 0)];
}

/** What is inside the brackets that open at `index`. Where they never close, it is the rest of the text. */
export function bracketedAt(text: string, index: number): Span {
  let end = index;
  for (let depth = 0; end < text.length; end++) {
    const char = text[end] as string;
    if (char === '"' || char === "'") end = quotedAt(text, end)?.[1] ?? end;
    else if ("([{".includes(char)) depth++;
    else if (")]}".includes(char) && --depth === 0) break;
  }
  return [index + 1, Math.min(end, text.length)];
}

/** The lines after the one that holds `index`, as long as they are indented like the first of them. */
export function blockAfter(text: string, index: number): Span {
  const opening = matchAt(text, index, /[^\r\n]{0,8}\r?(\n[ \t]+(?=\S)|\n(?=- ))/y);
  if (!opening) return [index, index];
  const indent = opening[1] === "\n" ? "\n- " : (opening[1] as string);
  const start = index + opening[0].length;
  let end = restOfLine(text, start)[1];
  for (let next = text.indexOf("\n", end); next >= 0; next = text.indexOf("\n", end)) {
    if (!text.startsWith(indent, next)) break;
    end = Math.max(restOfLine(text, next + 1)[1], next + 1);
  }
  return [start, end];
}

/** The lines of the here-document that `<<EOF` opens at `index`. Where it never ends, it is the rest of the text. */
export function hereDocumentAt(text: string, index: number): Span {
  const { 0: opening = "", 1: word } = matchAt(text, index, /\W+(\w+)[^\n]*\n/y) ?? [];
  const start = index + opening.length;
  const closing = new RegExp(String.raw`\r?\n[ \t]{0,80}${word}\b`, "g");
  return [start, matchAt(text, start, closing)?.index ?? text.length];
}

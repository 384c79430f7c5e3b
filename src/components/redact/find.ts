/** A stretch of text: its start, and the index after its end. */
type Span = [start: number, end: number];

const LABEL =
  "(?:passw(?:or)?d|passphrase|pwd|secret|token|(?:api|access|secret|private)[ _-]?key|cv[vc])";
const ASSIGNS = String.raw`\\?["']?[ \t]{0,8}(?:=>|[:=])[ \t]{0,8}`;
/** In double quotes, in those of JSON within JSON, in single quotes, or up to the next space. */
const VALUE = String.raw`(?:"(?<a>.*?)(?=(?<!\\)"|$)|\\"(?<b>.*?)(?=\\"|$)|'(?<c>[^'\n]*)|(?<d>\S+))`;
/** Not inside a word, unless that word begins with an escape such as `\n` or `%20`. */
const START = String.raw`(?<=^|[^\w-]|\\[nrt]|%[0-9A-F]{2})`;
const KEY_PREFIX =
  "(?:sk-|xai-|gsk_|[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[abeprs]-|AIza)";

// Each takes linear time: a repeat is bounded, cannot fail, or starts only where its word does.
// Where a pattern has named groups, they are the secret and the rest is its label.
const BUILT_IN = [
  new RegExp(`${LABEL}${ASSIGNS}${VALUE}`, "dgim"),
  /pass(?:word|phrase) is (?=\S{0,64}\d)(?<a>\S+)/dgi,
  new RegExp(`authorization${ASSIGNS}["']?(?:basic |bearer |token )?(?<a>[^\\s"']+)`, "dgi"),
  /\bBearer (?<a>[\w.~+/=-]{16}[\w.~+/=-]*)/dg,
  /:\/\/[^\s:/]{0,256}:(?<a>[^\s/]{1,256})@/dg,
  new RegExp(String.raw`${START}${KEY_PREFIX}[\w-]{16}[\w-]*`, "g"),
  new RegExp(`${START}(?:(?:AKIA|ASIA)[A-Z0-9]{16}|(?:hf|npm)_[A-Za-z0-9]{30,64})`, "g"),
  new RegExp(String.raw`${START}eyJ[\w-]+\.[\w-]*\.[\w-]*(?:\.[\w-]+){0,2}`, "g"),
  /-----BEGIN [A-Z ]{0,32}PRIVATE KEY[\s\S]*?(?:-----END [A-Z ]{0,64}-----|$)/g,
];

/** Card networks issue from 2 to 6, which spares timestamps. It only looks ahead, so candidates may overlap. */
const CARD = /(?<!\d\.?)(?=([2-6]\d{3}(?:\d{9,15}|(?:[ -]\d{3,6}){2,4}))(?!\d))/g;

/** Where the secrets in a text are, in order and without overlaps. `custom` patterns must be global. */
export function findSecrets(text: string, custom: readonly RegExp[]): Span[] {
  const spans = [...cardNumbers(text)];
  for (const pattern of BUILT_IN) {
    for (const match of matchesIn(text, pattern)) {
      const secret = Object.values(match.indices?.groups ?? {}).find(Boolean);
      spans.push(secret ?? spanOf(match));
    }
  }
  for (const pattern of custom)
    for (const match of matchesIn(text, pattern)) spans.push(spanOf(match));
  return merged(spans);
}

/** `matchAll` copies its pattern, which costs more than searching most strings does. */
function matchesIn(text: string, pattern: RegExp): Iterable<RegExpExecArray> {
  return text.search(pattern) < 0 ? [] : text.matchAll(pattern);
}

function spanOf({ index, 0: text }: RegExpExecArray): Span {
  return [index, index + text.length];
}

function* cardNumbers(text: string): Generator<Span> {
  for (const { index, 1: candidate = "" } of matchesIn(text, CARD)) {
    // The last group may be something else, such as the security code.
    for (const groups = candidate.split(/[ -]/); groups.length > 0; groups.pop()) {
      const digits = groups.join("");
      if (digits.length < 13 || digits.length > 19 || !passesLuhn(digits)) continue;
      yield [index, index + digits.length + groups.length - 1];
      break;
    }
  }
}

function passesLuhn(digits: string): boolean {
  let sum = 0;
  for (let place = 0; place < digits.length; place++) {
    const value = Number(digits[digits.length - 1 - place]) * (1 + (place % 2));
    sum += value > 9 ? value - 9 : value;
  }
  return sum % 10 === 0;
}

function merged(spans: Span[]): Span[] {
  const result: Span[] = [];
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && start < last[1]) last[1] = Math.max(last[1], end);
    else if (start < end) result.push([start, end]);
  }
  return result;
}

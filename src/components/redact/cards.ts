import { matchesIn, type Span } from "./span.js";

/** Between two groups of digits. Invisible characters come with text that was copied from a page. */
const GAP = String.raw`(?:[ \t\u00ad\u200b-\u200d\u2060\ufeff-]{1,8}|\*\* \*\*|[._/·•]|\r?\n|%20|\+|&nbsp;)`;
const GAPS = new RegExp(`(${GAP})`);
/** Card networks issue from 2 to 6, which spares timestamps. It only looks ahead, so candidates may overlap. */
const CARD = new RegExp(
  String.raw`(?:(?<!\d\.?)|(?<=%20))(?=([2-6]\d{3}(?:\d{9,15}|\d{4}${GAP}\d{8}|(?:${GAP}\d{3,6}){2,4}))(?!\d))`,
  "g",
);

export function* cardNumbers(text: string): Generator<Span> {
  for (const { index, 1: candidate = "" } of matchesIn(text, CARD)) {
    // Groups and gaps take turns. The last group may be something else, such as the security code.
    for (const parts = candidate.split(GAPS); parts.length > 0; parts.splice(-2)) {
      const digits = parts.filter((_, at) => at % 2 === 0).join("");
      if (digits.length < 13 || digits.length > 19 || !passesLuhn(digits)) continue;
      if (isTable(parts)) continue;
      yield [index, index + parts.join("").length];
      break;
    }
  }
}

/** A card may wrap once, and has one kind of punctuation. Columns of numbers and decimals do not. */
function isTable(parts: readonly string[]): boolean {
  const gaps = parts.filter((_, at) => at % 2 === 1);
  if (gaps.some((gap) => /[._/+]/.test(gap))) return new Set(gaps).size > 1;
  return gaps.filter((gap) => gap.endsWith("\n")).length > 1;
}

function passesLuhn(digits: string): boolean {
  let sum = 0;
  for (let place = 0; place < digits.length; place++) {
    const value = Number(digits[digits.length - 1 - place]) * (1 + (place % 2));
    sum += value > 9 ? value - 9 : value;
  }
  return sum % 10 === 0;
}

import { cardNumbers } from "./cards.js";
import { labelledValues } from "./labelled.js";
import { matchesIn, merged, type Span, spanOf } from "./span.js";

/** Not inside a word, unless that word begins with an escape such as `\n` or `%20`. */
const START = String.raw`(?<=^|[^\w-]|\\[nrt]|%[0-9A-F]{2})`;
const KEY_PREFIX = String.raw`(?:sk-|xai-|gsk_|pplx-|[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|AIza|GOCSPX-|ya29\.|pypi-AgE|do[por]_v1_|shp(?:at|ss)_|dckr_pat_|hvs\.|SG\.[\w-]{22}\.)`;
const ARGUMENT = String.raw`(?:"(?<a>[^"\n]{1,256})|'(?<b>[^'\n]{1,256})|(?<c>[^\s"'-]\S{0,255}))`;
/** A command, and the other arguments before the flag that takes its password. */
const command = (names: string, flag: string) =>
  new RegExp(String.raw`\b(?:${names})\b[^\n|;]{0,200}? ${flag}`, "dg");

// Each takes linear time: a repeat is bounded, cannot fail, or starts only where its word does.
// Where a pattern has named groups, they are the secret and the rest is its label.
const BUILT_IN = [
  /\b(?:Bearer {1,8}(?=[\w.~+/=-]{16})|(?:[Bb]earer|BEARER) {1,8}(?=[\w.-]{3,64}\d))(?<a>[\w.~+/=-]+)/dg,
  /:\\?\/\\?\/[^\s:/]{0,256}:(?<a>[^\s/]{1,256})@/dg,
  /hooks\.slack\.com\/services\/(?<a>[\w/]+)|discord\.com\/api\/webhooks\/(?<b>[\w/-]+)/dg,
  new RegExp(String.raw`\bidentified (?:with \w{1,40} )?by (?=["'])${ARGUMENT}`, "dgi"),
  command("mysql|mysqldump|mysqladmin|mariadb", `-p${ARGUMENT}`),
  command("sshpass(?= -p)|docker login|az login|mongosh", `-p ?${ARGUMENT}`),
  command("redis-cli", `-a ${ARGUMENT}`),
  command("curl", String.raw`(?:-u ?|--user[ =])["']?[^\s:]{0,128}:(?<a>[^\s"']{1,256})`),
  new RegExp(String.raw`${START}${KEY_PREFIX}[\w-]{16}[\w-]*`, "g"),
  new RegExp(`${START}(?:(?:AKIA|ASIA)[A-Z0-9]{16}|(?:hf|npm)_[A-Za-z0-9]{30,64})`, "g"),
  new RegExp(String.raw`${START}eyJ[\w-]+\.[\w-]*\.[\w-]*(?:\.[\w-]+){0,2}`, "g"),
  /-----BEGIN [A-Z ]{0,32}PRIVATE KEY[\s\S]*?(?:-----END [A-Z ]{0,64}-----|$)/g,
  // A social security number by its form, unless it is part of a longer number or code.
  /(?:(?<![\w-]|\d[ .])|(?<=\\[nrt]))(?!000)\d{3}([ -])\d\d\1\d{4}(?!\w|[-.]\d)|(?<![\w-])(?!000)\d{3}-\d\d-\d{4}(?!\w|-\d)/g,
  // After its name, in any grouping.
  /(?:(?<![a-z])(?:ssn|itin|ss ?#)|social[ _-]?security)[^\d\n]{0,32}\n?(?<a>\d{3}[ .-]{0,3}\d\d[ .-]{0,3}\d{4})(?!\d)/dgi,
  /(?:card[ _-]?(?:number|num|no)|credit[ _-]?card)[^\d\n]{0,12}(?<a>\d(?:[ -]?\d){12,18})(?!\d)/dgi,
];

/** Where the secrets in a text are, in order and without overlaps. `custom` patterns must be global. */
export function findSecrets(original: string, custom: readonly RegExp[]): Span[] {
  const text = plainly(original);
  const spans = [...cardNumbers(text), ...labelledValues(text)];
  for (const pattern of BUILT_IN) {
    for (const match of matchesIn(text, pattern)) {
      const secret = Object.values(match.indices?.groups ?? {}).find(Boolean);
      spans.push(secret ?? spanOf(match));
    }
  }
  for (const pattern of custom)
    for (const match of matchesIn(original, pattern)) spans.push(spanOf(match));
  return merged(spans);
}

/** Typographic spaces, dashes and quotes and full-width characters as ASCII. Every index stays as it was. */
function plainly(text: string): string {
  if (!/\P{ASCII}/u.test(text)) return text;
  return text
    .replace(/[\u00a0\u2000-\u200a\u202f\u205f\u3000]/g, " ")
    .replace(/[\u2010-\u2015\u2212]/g, "-")
    .replace(/[“”„«»]/g, '"')
    .replace(/[‘’]/g, "'")
    .replace(/[！-～]/g, (wide) => wide.normalize("NFKC"));
}

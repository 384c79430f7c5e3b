import { KEY_PREFIX } from "../../board/secrets.js";
import { cardNumbers } from "./cards.js";
import { secretCells } from "./columns.js";
import { labelledValues } from "./labelled.js";
import { matchesIn, merged, type Span, spanOf } from "./span.js";

/** Not inside a word, unless that word begins with an escape such as `\n` or `%20`. */
const START = String.raw`(?<=^|[^\w-]|\\[nrt]|%[0-9A-F]{2})`;
const ARGUMENT = String.raw`(?:"(?<a>[^"\n]{1,256})|'(?<b>[^'\n]{1,256})|(?<c>[^\s"'-]\S{0,255}))`;
/** A command, and the other arguments before the flag that takes its password. */
const command = (names: string, flag: string) =>
  new RegExp(String.raw`\b(?:${names})\b[^\n|;]{0,200}? ${flag}`, "dg");

// Each takes linear time: a repeat is bounded, cannot fail, or starts only where its word does.
// Where a pattern has named groups, they are the secret and the rest is its label.
const BUILT_IN = [
  /\b(?:Bearer {1,8}(?=[\w.~+/=-]{16})|(?:[Bb]earer|BEARER) {1,8}(?=[\w.-]{3,64}\d))(?<a>[\w.~+/=-]+)/dg,
  /:\\?\/\\?\/[^\s:/]{0,256}:(?<a>[^\s/]{1,256})@/dg,
  // A login without a scheme, a token as the user of a URL, and Oracle's form.
  /(?<![^\s"'=])(?!mailto:)[a-z][\w.-]{0,63}:(?<a>[^\s/:@]{4,128})@(?:tcp\(|[\w.-]{1,128}:\d{2,5}\b)/dg,
  /:\/\/(?=[\w-]{0,64}\d)(?<a>[\w-]{20,256})@|:thin:\w{1,64}\/(?<b>[^\s@]{1,128})@/dg,
  /\bBasic (?=[A-Za-z+/]{0,64}[\d=])(?<a>[A-Za-z\d+/]{16,}={0,2})/dg,
  // A user and a password as a pair.
  /(?:\bauth ?[=:] ?|(?:Basic|Digest)Auth|Credentials?)[([] ?["'][^"'\n]{1,128}["'], ?["'](?<a>[^"'\n]{1,256})/dg,
  /\b(?:login|creds|credentials)(?: are| is|:) {1,4}[\w@.+-]{1,64}(?: \/ |[/:])(?=[^\s/]{0,64}[\d!@#$%])(?<a>[^\s/]{4,128})/dgi,
  /\becho (?:-n )?(?<a>[^\s|$][^|\n]{0,128}?) ?\| ?(?:chpasswd|sudo -S|[^|\n]{0,80}--(?:password-stdin|with-token))/dg,
  /ConvertTo-SecureString (?:-String )?["'](?<a>[^"'\n]{1,256})/dg,
  /\b(?:verification|one-time|2FA|MFA|login|auth(?:entication)?) code(?: is|:){1,2} {1,4}(?<a>\d{3} ?\d{1,5})\b/dgi,
  /\b(?:(?:seed|recovery) phrase|mnemonic)(?: is|:| ?=){1,2} {0,4}["']?(?<a>[a-z]{3,8}(?: [a-z]{3,8}){11,23})/dgi,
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
  /(?:(?<![\w-]|\d[ .])|(?<=\\[nrt]))(?!000)\d{3}([ .-]| - )\d\d\1\d{4}(?!\w|[-.]\d)|(?<![\w-])(?!000)\d{3}-\d\d-\d{4}(?!\w|-\d)/g,
  // After its name, in any grouping.
  /(?:(?<![a-z])(?:ssn|itin|ss ?#|tin(?=:)|my social\b)|social[ _-]?security)[^\d\n]{0,32}\n?(?<a>\d{3}[ .-]{0,3}\d\d[ .-]{0,3}\d{4})(?!\d)/dgi,
  /last (?:four|4)(?: digits)? of (?:\w{2,5} )?(?:ssn|social)[^\d\n]{0,24}(?<a>\d{4})(?!\d)/dgi,
  /(?:card[ _-]?(?:number|num|no)|credit[ _-]?card)[^\d\n]{0,12}(?<a>\d(?:[\s,-]{0,2}\d){12,18})(?!\d)/dgi,
];

/** Where the secrets in a text are, in order and without overlaps. `custom` patterns must be global. */
export function findSecrets(original: string, custom: readonly RegExp[]): Span[] {
  const text = plainly(original);
  const spans = [...cardNumbers(text), ...labelledValues(text), ...secretCells(text)];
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
    .replace(/[\u00a0\u1680\u180e\u2000-\u200a\u202f\u205f\u3000]/g, " ")
    .replace(/[\u0085\u2028\u2029]/g, "\n")
    .replace(/[\u2010-\u2015\u2212]/g, "-")
    .replace(/[“”„«»]/g, '"')
    .replace(/[‘’]/g, "'")
    .replace(/[！-～]/g, (wide) => wide.normalize("NFKC"));
}

import type { Label } from "./labels.js";
import { matchAt, type Span } from "./span.js";
import { quotedAt } from "./values.js";
import { isJoiningWord, isOrdinaryWord, looksSecret } from "./words.js";

const sticky = (source: string) =>
  new RegExp(source.replaceAll(" ", String.raw`(?:\s{1,4})`), "iy");

/** Words between a label and its verb: "for the staging server", "I use". */
const PHRASE = String.raw`(?: (?:for|of|to|on|at|in|I|we|you)(?: [\w@.'/-]{1,40}){1,5}?)?`;
const ADVERB = `(?: (?:now|still|just|always|[a-z]{3,12}ly|(?:re)?set to|changed to|the word))`;
const PAUSE = String.raw`(?:(?:\.{3}|…|,)\s{0,4}| (?:--?|[=-]>) | )`;
/** "… is ", "… used to be ", "… is actually ". */
const STATES = sticky(
  `[*_]{0,3}${PHRASE}(?: (?:is|was|are|equals|remains|(?:will|should|would|used to) be|has been)|'s)${ADVERB}{0,2}${PAUSE}`,
);
const CHANGES = sticky(`${PHRASE}(?: (?:was|has been))?(?: (?:changed|updated|reset))? (from|to) `);
const THEN_TO = sticky(" to ");
/** A space, a dash, a comma, a bracket or a cell's border, which say nothing by themselves. */
const ADJOINS = /[*_]{0,3}(?: {1,4}[|-] {1,4}|, | \(|[ \t]{1,8})/y;

const SETTING = /(?:(?:passwd|requirepass|masterauth) |\w{1,20}\t)\S{1,64}$/my;

const CHANGE_VERB = /\b(?:chang|updat|(?:re)?set)\w{0,4} (?:[\w']+ ){0,3}$/i;
/** What shows that the next word is the password: a user's name just before, or a command that sets it. */
const INTRODUCES =
  /(?:\b(?:user ?(?:name)?|login|e-?mail)(?: is|:| =)? ?[\w@.+-]+,? (?:and |with |\/ )?(?:the |my )?|\b(?:with|use|using|try|enter) (?:the )?|(?:^|\n) {0,8}(?:set(?: -\w+)?|#define) \w*|(?:^|\n)\| ?\*{0,3}|(?:^|\n)[-*# ]{0,8}\*\*)$/i;
/** "hunter2 is my ", "use hunter2 as the ". */
const VALUE_FIRST =
  /(?:(?<opens>^|[\n.,!?:] ?|(?<!(?:never|not|n't) )\buse )|\s)(?<value>"[^"\n]{1,40}"|[^\s"]{4,40}) (?:is|was|as) (?:my|the|your|our|his|her|their) (?:\w+ )?$/di;
const LOOK_BACK = 80;

const WORD = /\p{L}[\p{L}'-]{0,40}(?![\p{L}\d@_/=(]|[.:]\w)/uy;
const CLAUSE_END =
  /[*_]{0,3} {0,4}(?:$|[\r\n.,;!?)|"]|(?:and|but|so|now|today|yesterday|last|if|please|thanks)\b)/iy;
const LONGEST_PASSPHRASE = 8;
const SHORTEST_PASSPHRASE = 4;

/** The secrets that a sentence gives for a label, as in "my password is swordfish". Every look around the label is bounded. */
export function valuesInProse(text: string, label: Label): Span[] {
  if (label.kind !== "secret") return [];
  const name = text.slice(label.start, label.end);
  const before = text.slice(Math.max(label.start - LOOK_BACK, 0), label.start);
  // "The secret is patience", and a token is a word to a parser.
  const mayBeWord =
    !/^(?:secret|token|credential)/i.test(name) ||
    /\b(?:my|api|app|client|shared|webhook|access|auth|bot)[ _-]?$/i.test(before);
  const valueAt = (at: number, words: (text: string, at: number) => Span | undefined) =>
    unusualAt(text, at, name) ?? (mayBeWord ? words(text, at) : undefined);
  const after = (pattern: RegExp, at = label.end) => {
    const match = matchAt(text, at, pattern);
    return match ? at + match[0].length : undefined;
  };

  const stated = after(STATES);
  const value = stated === undefined ? undefined : valueAt(stated, phraseAt);
  if (value) return [value];

  const changed = after(CHANGES);
  if (changed !== undefined) {
    const tie = text.slice(label.end, changed);
    const old = /from\s+$/i.test(tie) && matchAt(text, changed, /\S{1,64}/y)?.[0];
    const next = old ? after(THEN_TO, changed + old.length) : changed;
    const isChange = CHANGE_VERB.test(before) || /changed|updated|reset/i.test(tie);
    const fresh = isChange && next !== undefined && valueAt(next, lastWordAt);
    if (fresh) return old ? [[changed, changed + old.length], fresh] : [fresh];
  }

  if (!/pass|pw|masterauth/i.test(name)) return valueBefore(text, label, before, false);
  const adjoined = after(ADJOINS);
  // A line of a configuration file, such as "requirepass swordfish".
  const isSetting = /(?:^|\n)$/.test(before) && matchAt(text, label.start, SETTING) !== null;
  const wordAt = (at: number) => {
    const word = lastWordAt(text, at);
    return word && (isSetting || INTRODUCES.test(before)) && !isHeading(text, at) && word;
  };
  const beside = adjoined !== undefined && (unusualAt(text, adjoined, name) ?? wordAt(adjoined));
  return beside ? [beside] : valueBefore(text, label, before, true);
}

/** A word with digits or symbols, without the punctuation after it. */
function unusualAt(text: string, at: number, name: string): Span | undefined {
  const word = matchAt(text, at, /[^\s<]{1,128}/y)?.[0].replace(/[.,;:?)]{1,4}$/, "") ?? "";
  const bare = word.replace(/^[*_"'`]{1,3}|[*_"'`!]{1,3}$/g, "");
  if (!looksSecret(bare, name)) return undefined;
  return quotedAt(text, at) ?? [at, at + word.length];
}

/** The words up to the next joining word or punctuation, unless they describe the secret. */
export function phraseAt(text: string, index: number): Span | undefined {
  const start = index + (matchAt(text, index, /[*_"'`]{1,3}/y)?.[0].length ?? 0);
  const words: string[] = [];
  let end = start;
  for (let at = start; words.length < LONGEST_PASSPHRASE; at = end + 1) {
    const word = matchAt(text, at, WORD)?.[0];
    if (word === undefined || isJoiningWord(word)) break;
    words.push(word);
    end = at + word.length;
    if (text[end] !== " ") break;
  }
  const [first, ...others] = words.map(isOrdinaryWord);
  // "correct horse battery staple" begins like a description.
  const isPassphrase = others.filter((isOrdinary) => !isOrdinary).length >= SHORTEST_PASSPHRASE - 1;
  return first === false || isPassphrase ? [start, end] : undefined;
}

/** One word that ends its clause. "Reset your password to regain access" goes on. */
function lastWordAt(text: string, at: number): Span | undefined {
  const word = matchAt(text, at, WORD)?.[0];
  if (word === undefined || isOrdinaryWord(word)) return undefined;
  return matchAt(text, at + word.length, CLAUSE_END) ? [at, at + word.length] : undefined;
}

/** Whether `index` is in the first row of a Markdown table, whose next cell names another column. */
function isHeading(text: string, index: number): boolean {
  return matchAt(text, index, /[^\n]{0,200}\n[| :]{1,4}---/y) !== null;
}

function valueBefore(text: string, label: Label, before: string, mayBeWord: boolean): Span[] {
  // "OAuth2 is the token standard" is about something else.
  const endsPhrase =
    matchAt(text, label.end, CLAUSE_END) ?? matchAt(text, label.end, / (?:for|to|on) /y);
  const match =
    endsPhrase && /s (?:my|the|y?our|his|her|their) /i.test(before)
      ? VALUE_FIRST.exec(before)
      : null;
  const [from, to] = match?.indices?.groups?.value ?? [];
  if (from === undefined || to === undefined) return [];
  const { value = "", opens } = match?.groups ?? {};
  const offset = label.start - before.length;
  if (value.startsWith('"')) return [[offset + from + 1, offset + to - 1]];
  const isWord = mayBeWord && opens !== undefined && /^\p{L}+$/u.test(value);
  const isSecret = isWord
    ? !isOrdinaryWord(value)
    : looksSecret(value, text.slice(label.start, label.end));
  return isSecret ? [[offset + from, offset + to]] : [];
}

import { type Label, labelsIn } from "./labels.js";
import { phraseAt, valuesInProse } from "./prose.js";
import { matchAt, type Span } from "./span.js";
import {
  blockAfter,
  bracketedAt,
  hereDocumentAt,
  opensQuote,
  quotedAt,
  restOfHeader,
  restOfLine,
  wordAt,
} from "./values.js";
import { isOrdinaryWord, looksSecret } from "./words.js";

const sticky = (source: string) => new RegExp(source, "iy");

const SPACE = String.raw`(?:[ \t\u200b\ufeff]|&nbsp;|\\t){0,80}`;
const QUOTE = String.raw`(?:\\{0,7}["'\x60]|&quot;|%22)`;
/** What may close a label: a quote, an index, emphasis, a tag, or a remark such as "(admin)". */
const CLOSE = String.raw`${QUOTE}?(?: ?[\])]|\}(?=:)|>(?=: ))?(?:[*_~]{1,3}|</\w{1,8}>)?(?: \([\w ]{1,30}\))?`;
/** The type in `password: string = …` or `password string = …`. */
const TYPE = String.raw`(?:\??: ?[&\w][\w.<>[\]|?' ]{0,30}?(?= =)|:(?:str|string)(?==)| (?:as )?string|\[\d{0,4}\])`;
const OPERATOR = String.raw`(?:=>|->|<<?-|→|(?:::?|[.?+]|\|\||\?\?)=|=(?!=)|::(?= )|:(?!:)|%3[AD])`;
/** Emphasis, a tag or a YAML tag that ends after the operator, as in `**Password:** …`. */
const AFTER = String.raw`(?:[*_\x60]{1,3}(?=\s)|</\w{1,8}>)?${SPACE}(?:(?:<(?:b|i|em|strong|code|span|td|dd)>|!![a-z]{3,8} |(?:is|->|=>|[:=-]) )${SPACE}){0,2}`;
/** Words between a label and its verb: "for the staging server", "I use". */
const PHRASE = String.raw`(?: (?:for|of|to|on|at|in|I|we|you)(?: [\w@.'/-]{1,40}){1,5}?)`;
const VERB = `(?:(?: (?:is|was|are|will be|has been|should be)|'s)(?: (?:now|still|just|(?:re)?set to|changed to))?|(?: (?:(?:re)?set|changed))? to)`;

/** The ways to tie a value to a label that leave no doubt. */
const ASSIGNS = sticky(
  `(?:${CLOSE}${TYPE}${SPACE}=(?!=)|${CLOSE}${SPACE}${OPERATOR}|${PHRASE}?${VERB} ?[:=])${AFTER}`,
);
/** `name="password" value=…`, also as two keys of YAML or JSON. */
const NAMES_A_VALUE = sticky(
  String.raw`${QUOTE}?,?(?:\s{1,40}[\w-]{1,20}="[^"\n]{0,80}"){0,4}?\s{0,40}${QUOTE}?(?:value|content|default)${QUOTE}?${SPACE}[:=]${SPACE}(?:\{(?=["']))?`,
);
/** `<password>…<`, and a label in one element with its value in the next. */
const ELEMENT = sticky(
  String.raw`(?:"?(?: [^<>\n]{0,120})?(?<!/)>|:?</\w{1,8}>\s{0,40}<(?:string|value|td|dd)>)\s{0,40}(?:<value>)?`,
);
const ELEMENT_TEXT = /<!\[CDATA\[([\s\S]*?)(?:\]\]>|$)|([^<]*)/y;
/** `setPassword("…")`, `define("PASSWORD", "…")`, `password == "…"`, `PASSWORD '…'`. */
const BEFORE_LITERAL = sticky(String.raw`(?:\(|${CLOSE}${SPACE}[!=]==?|\.equals\()${SPACE}`);
const NEXT_ARGUMENT = sticky(`${QUOTE},${SPACE}`);
/** Prose, tables and files such as .netrc, where the next word is a secret only if it looks like one. */
const SUGGESTS = sticky(
  String.raw`${CLOSE}(?:${PHRASE}?${VERB} |${PHRASE}:|${SPACE}(?:\||--?|===?) |[ \t]|(?:\r?\n){1,2}(?=\S{1,64}(?:\r?\n|$)))${SPACE}`,
);

const SCHEME =
  /(?:basic|bearer|token|digest|api-?key|key|negotiate|ntlm|oauth|hawk|dpop|jwt|bot|ssws|splunk|sharedkey|signature|aws4-hmac-sha256)(?::?(?:\r?\n)?[ \t]{1,8}|%20)(?=\S)/iy;
/** Values that say there is none, and the types in a declaration. */
const NO_VALUE = /(?:true|false|null|nil|none|undefined|string|str|boolean)(?=[,;)}]?(?:\s|$))/iy;
/** `new SecretString(`, `Some(`, `[]byte(`: the secret is among the arguments. */
const CALL = /(?:new |await |\[\])?[a-z_][\w.:]{0,60}!?(?=\((?:["'\s]|[bfr]["']))/iy;
/** A remark, a YAML anchor, a bullet or a small word. It may come before the value, or be the value itself. */
const LEAD_IN = /(?:\([\w ]{1,30}\):?|[&!][a-z_]{1,20}|[>|*•→]|the|my|now|new) (?=\S)/y;
/** Before a literal that goes on from a value or stands in for it: `"a" + "b"`, `env.KEY || "b"`. */
const JOINT = /["')]? {0,8}(?:\+|\|\||\?[?:]|or) {0,8}/y;
const NEXT_IN_TUPLE = /["']?,? {1,8}/y;
const LOOK_BACK = 80;

/**
 * The values of the labels in a text. It takes linear time: every look around a label is bounded,
 * and a value that starts inside the one before is read again only if it opens a quote.
 */
export function* labelledValues(text: string): Generator<Span> {
  let covered = 0;
  let quoteCovered = 0;
  for (const label of labelsIn(text)) {
    const tie = tieAfter(text, label);
    if (tie && tie.at < covered && (tie.at < quoteCovered || !opensQuote(text, tie.at))) continue;
    const span = tie && readValue(text, label, tie);
    if (!span) {
      if (tie?.by !== "assignment") yield* valuesInProse(text, label);
      continue;
    }
    covered = Math.max(covered, span[1]);
    if (opensQuote(text, tie.at)) quoteCovered = span[1];
    yield span;
    const joint = isInTuple(text, label) ? NEXT_IN_TUPLE : JOINT;
    const next = (last: Span) => literalAfter(text, last, joint);
    for (let more = next(span); more && more[0] > covered; more = next(more)) {
      covered = quoteCovered = more[1];
      yield more;
    }
  }
}

function literalAfter(text: string, [, end]: Span, joint: RegExp): Span | undefined {
  const match = matchAt(text, end, joint);
  return match ? quotedAt(text, end + match[0].length) : undefined;
}

/** In `user, password = "a", "b"`, the first value is not the label's. */
function isInTuple(text: string, { start, end }: Label): boolean {
  const before = text.slice(Math.max(start - LOOK_BACK, 0), start);
  return matchAt(text, end, / :?= /y) !== null && /\w, \w*$/.test(before);
}

/** Where a label's value starts, and how it is tied to the label. */
interface Tie {
  readonly at: number;
  readonly by: "assignment" | "element" | "suggestion";
}

function tieAfter(text: string, { start, end }: Label): Tie | undefined {
  const after = (pattern: RegExp) => {
    const match = matchAt(text, end, pattern);
    return match ? end + match[0].length : undefined;
  };
  const assigned = after(ASSIGNS) ?? after(NAMES_A_VALUE);
  if (assigned !== undefined) return { at: assigned, by: "assignment" };

  const before = text.slice(Math.max(start - LOOK_BACK, 0), start);
  const inElement = after(ELEMENT);
  if (inElement !== undefined && /(?:<|<[\w ]+="|<(?:key|name|t[dh]|dt)>)[\w:.-]*$/.test(before))
    return { at: inElement, by: "element" };

  const argument = after(NEXT_ARGUMENT);
  const isPair = argument !== undefined && /(?:\w\(\s?\\?["']|["']--)[\w.-]*$/.test(before);
  const literal = isPair ? argument : after(BEFORE_LITERAL);
  if (literal !== undefined && opensQuote(text, literal)) return { at: literal, by: "assignment" };

  const suggested = after(SUGGESTS) ?? argument;
  if (suggested === undefined) return undefined;
  const isSetting =
    /(?:(?:^|\s)--?|\b(?:ENV|ARG|setenv|setx|login \S+) )[\w-]*$/.test(before) &&
    /^[ \t]+[^\s<|-]$/.test(text.slice(end, suggested + 1));
  return { at: suggested, by: isSetting ? "assignment" : "suggestion" };
}

function readValue(text: string, label: Label, { at, by }: Tie): Span | undefined {
  const scheme = matchAt(text, at, SCHEME)?.[0].length ?? 0;
  if (label.kind === "doubtful" || by === "suggestion") {
    const isQuotedProse =
      label.kind === "secret" && opensQuote(text, at) && !/[,|]/.test(text.slice(label.end, at));
    const isWord = by === "assignment" && isPlainPassword(text, at, label);
    if (!isQuotedProse && !isWord && !looksSecretAt(text, at + scheme, label)) return undefined;
  }

  if (by === "element") return elementText(text, at);
  const quoted = quotedAt(text, at);
  if (quoted) {
    const inner = label.kind === "header" ? matchAt(text, quoted[0], SCHEME)?.[0].length : 0;
    return [quoted[0] + (inner ?? 0), quoted[1]];
  }
  if (matchAt(text, at, NO_VALUE)) return undefined;
  const continued = matchAt(text, at, /\\\r?\n\s{0,80}/y);
  if (continued) return wordAt(text, at + continued[0].length);
  if (matchAt(text, at, /<<[-~]?["']?\w{1,20}["']?\r?\n/y)) return hereDocumentAt(text, at);
  if (matchAt(text, at, /\{[^{}\n]{1,128}\}(?:;|$)/my)) return bracketedAt(text, at);
  if (matchAt(text, at, /(?:[|>][+-]?)?\r?\n/y)) return valueBelow(text, at);
  if (matchAt(text, at, /[[{(](?:[\s"'[{]|\\"|\w{1,40}[:,] )/y)) return bracketedAt(text, at);
  const call = matchAt(text, at, CALL);
  if (call) return bracketedAt(text, at + call[0].length);
  // In prose, a cookie is a biscuit.
  if (
    /^c/i.test(text[label.start] ?? "") &&
    label.kind === "header" &&
    matchAt(text, at, /[a-z]{1,20}(?:[ ,.]|$)/imy)
  )
    return undefined;
  if (label.kind === "header") return credentialsAt(text, at + scheme, scheme > 0);
  return quotedAt(text, at + scheme) ?? unquotedAt(text, at + scheme, label);
}

function elementText(text: string, at: number): Span {
  const { 1: data, 2: plain = "" } = matchAt(text, at, ELEMENT_TEXT) ?? [];
  if (data !== undefined) return [at + "<![CDATA[".length, at + "<![CDATA[".length + data.length];
  // Without a closing tag, `<password>` is a placeholder in a command.
  return text.startsWith("</", at + plain.length) ? [at, at + plain.trimEnd().length] : [at, at];
}

/** A YAML block or list, a code fence, or a word alone on the next line. */
function valueBelow(text: string, at: number): Span | undefined {
  const start = at + (matchAt(text, at, /\s{0,80}/y)?.[0].length ?? 0);
  if (matchAt(text, start, /["'`][^\n]{0,200}?["'`]:/y)) return undefined;
  if (matchAt(text, start, /> \S{1,128} {0,8}$/my)) return wordAt(text, start + 2);
  const quoted = quotedAt(text, start);
  if (quoted) return quoted;
  const block = blockAfter(text, at);
  if (block[0] < block[1]) return block;
  return matchAt(text, start, /(?![A-Z_\d]{1,80}=)[^\s:=]{1,4096}={0,2} {0,8}$/my)
    ? wordAt(text, start)
    : undefined;
}

/** One token, or the whole header where there are parameters or an unknown scheme comes first. */
function credentialsAt(text: string, at: number, hasScheme: boolean): Span {
  const hasParameters = matchAt(text, at, /[\w.-]{1,64}=[^\s=]/y);
  const mayBeScheme = !hasScheme && matchAt(text, at, /[a-z][\w-]{0,39}:? +\S/iy);
  if (hasParameters || mayBeScheme) return restOfHeader(text, at);
  return quotedAt(text, at) ?? [at, at + (matchAt(text, at, /[^\s"']*/y)?.[0].length ?? 0)];
}

/** Up to the next space, but a line that is nothing but `label: some words` is a phrase to its end. */
function unquotedAt(text: string, at: number, { start, end }: Label): Span {
  const before = text.slice(Math.max(start - LOOK_BACK, 0), start);
  const ownsLine =
    /passphrase/i.test(text.slice(start, end)) ||
    (/(?:^|\n)[\s*>#-]*[\w.-]*$/.test(before) && /:| = /.test(text.slice(end, at)));
  if (ownsLine && matchAt(text, at, /\p{L}{1,40} \S/uy)) return restOfLine(text, at);
  const phrase = matchAt(text, at, /(?:[a-z]{1,20} ){3}[a-z]/y) && phraseAt(text, at);
  if (phrase && text.slice(...phrase).split(" ").length >= 4) return phrase;
  const next = at + (matchAt(text, at, LEAD_IN)?.[0].length ?? 0);
  return [at, (quotedAt(text, next) ?? wordAt(text, next))[1]];
}

/** `pass: swordfish` is a password, but `pass: done` and `first_pass=lexer` are not. */
function isPlainPassword(text: string, index: number, { start, end }: Label): boolean {
  if (!/(?:^|[\n{,;&"']|[=:] ?\S+ |\{ |, )pass$/i.test(text.slice(Math.max(start - 40, 0), end)))
    return false;
  const word = matchAt(text, index, /["']?(\p{L}{4,64})(?:["'&;,]|\s{0,4}(?:$|[\n}]))/uy)?.[1];
  return word !== undefined && !isOrdinaryWord(word);
}

/** Whether the word at `index` has the form that a secret of this name has. */
function looksSecretAt(text: string, index: number, { start, end, kind }: Label): boolean {
  const name = text.slice(start, end);
  const word =
    matchAt(text, index, /\\?["'`*(]{0,2}([^\s"'`<]{0,64})/y)?.[1]?.replace(/[.,;:!?)*\\]+$/, "") ??
    "";
  if (/^(?:pin|otp|cv[vc]|security.?code)/i.test(name)) return /^\d{3,8}$/.test(word);
  const isVariable = /[A-Z]_KEY=$/.test(text.slice(Math.max(start - 2, 0), index));
  if ((/^(?:key|sig|sess)/i.test(name) && !isVariable) || kind === "header")
    return /^(?=.*\d)(?=.*[a-z])[\w+/=%-]{16}/i.test(word);
  return looksSecret(word, name);
}

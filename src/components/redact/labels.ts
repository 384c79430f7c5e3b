import { matchesIn } from "./span.js";

/** A name in a text that says the value after it is secret. */
export interface Label {
  readonly start: number;
  readonly end: number;
  /**
   * `"header"`: the value has a scheme or several parts. `"doubtful"`: the name has other meanings
   * too, as `pass` and `key` do, so the value must look like a secret.
   */
  readonly kind: "secret" | "header" | "doubtful";
}

const TRANSLATED =
  "passwort|kennwort|wachtwoord|mot de passe|contraseña|(?<![a-z])senha|hasło|lösenord|пароль|密码|密碼|パスワード|비밀번호";
const STEMS = {
  password: `pass[ _-]?(?:w(?:or)?d|phrase|code)|${TRANSLATED}|requirepass|masterauth|security[ _-]?answer|(?:db|smtp|mail|ftp|admin|root|user)[._-]?(?:pass|pw)(?![a-z])|(?:api|access|secret|private|signing|encryption|master|license|account|auth|subscription)[ _-]?key|(?:app|client|jwt|ssh|hmac)[_-]?key(?![a-z])`,
  token: `secret|token(?!s(?![a-z]))|pwd|(?<![a-z])psk|cv[vc]|credential|(?:security|recovery|backup)[ _-]?code`,
  header: "authorization|cookie",
  doubtful:
    "(?:pass|pw|pin(?:[ _-]?(?:code|number))?|otp|auth|jwt|key|sig|signature|session[_-]?id|sessid)(?![a-z])",
};
const STEM = new RegExp(
  Object.values(STEMS)
    .map((stem) => `(${stem})`)
    .join("|"),
  "gi",
);
/** The rest of an identifier after its stem: digits, then words as in `_PROD` or `Confirm`. */
const SUFFIX =
  /^(?:s(?![a-z])|S(?![A-Za-z]))?\d{0,4}((?:[_-][A-Za-z\d]+|[A-Z][a-z\d]+)*)(?![A-Za-z\d])/;
const LONGEST_SUFFIX = 40;
/** `password_min_length` holds a fact about a password. Any other suffix is taken to hold one. */
const ABOUT_A_SECRET =
  /^(?:min|max|length|len|size|count|policy|rules?|strength|url|uri|link|file|path|dir|type|name|ids?|env|var|header|prefix|field|input|label|placeholder|error|message|required|enabled|expir\w*|ttl|timeout|age|at|date|changed|updated|reset|attempts|manager|encoder|encryption|authentication|algorithm|format|ref)$/i;
/** `token` and `secret` begin many harmless names, so only these suffixes count after them. */
const STILL_A_SECRET =
  /^(?:value|string|str|text|plain|raw|b64|base64|hex|hash|data|new|old|current|confirm\w*|prod\w*|dev|staging|test|live|v?\d+)$/i;

export function* labelsIn(text: string): Generator<Label> {
  for (const match of matchesIn(text, STEM)) {
    const { index: start, 0: stem, 1: password, 3: header, 4: doubtful } = match;
    const stemEnd = start + stem.length;
    const suffix = SUFFIX.exec(text.slice(stemEnd, stemEnd + LONGEST_SUFFIX));
    if (!suffix) continue;
    const words = suffix[1]?.split(/[_-]|(?<=[a-z])(?=[A-Z])/).filter(Boolean) ?? [];
    const holdsSecret = password
      ? !words.some((word) => ABOUT_A_SECRET.test(word))
      : words.every((word) => STILL_A_SECRET.test(word) || (header && /^header$/i.test(word)));
    if (!holdsSecret) continue;
    const end = stemEnd + suffix[0].length;
    if (!doubtful) {
      yield { start, end, kind: header ? "header" : "secret" };
      continue;
    }
    const name = text.slice(Math.max(start - 2, 0), stemEnd);
    if (/(?:[A-Z]_(?:PASS|PW|PIN)|--pass|(?<![a-zA-Z])pw)$/.test(name))
      yield { start, end, kind: "secret" };
    else if (startsWord(text, start)) yield { start, end, kind: "doubtful" };
  }
}

/** Whether the whole name of a field or a column says that its value is secret. */
export function namesSecret(name: string): boolean {
  for (const { end, kind } of labelsIn(name))
    if (kind !== "doubtful" && end === name.length) return true;
  return false;
}

function startsWord(text: string, index: number): boolean {
  return index === 0 || /^(?:[^A-Za-z].|[a-z][A-Z])/s.test(text.slice(index - 1, index + 1));
}

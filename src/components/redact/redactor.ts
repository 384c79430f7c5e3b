import type { ContextProvider } from "../../agent/context.js";
import { checkContextProvider, checkText } from "../../agent/settings.js";
import {
  checkNames,
  checkOptions,
  ifGiven,
  invalidArgument,
  syncResult,
} from "../../board/check.js";
import { show } from "../../board/errors.js";
import { isPlain, setOwn } from "../../util/copy.js";
import { findSecrets } from "./find.js";
import { namesSecret } from "./labels.js";

/** Options of `Context.redacted`. */
export interface RedactOptions {
  /** Chooses the context. Default: none, so the agent sees its inputs only. */
  provider?: ContextProvider;
  /** More fields whose values are secret. Case and punctuation in a name do not count. */
  fields?: readonly string[];
  /** More secrets to look for in text. Each whole match is replaced. */
  patterns?: readonly RegExp[];
  /** Default `"[REDACTED]"`. */
  replacement?: string;
}

const SECRET_FIELD =
  /passw(?:or)?d|passphrase|(?:pwd|passcode|secrets?|token|(?:api|access|secret|private|signing|encryption)keys?|authorization|cookies?|credentials?|card(?:numbers?|num|no)|creditcard|cv[vc]|securitycode|socialsecurity(?:numbers?|num|no)?)\d*$/;
/** Three letters occur inside other names, such as `className`, so these count only as a word. */
const SSN_FIELD = /(?:(?<![A-Za-z])ssn|Ssn|(?<![A-Z])SSN)s?(?![a-z])/;

/** An image or other bytes as text. A large one spells a key's prefix by chance, and would be ruined. */
const BINARY = /^data:[\w/.+-]+;base64,[A-Za-z0-9+/]*={0,2}$/;

const fold = (name: string) => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

export function redactor(options: RedactOptions): ContextProvider {
  if (options && "select" in Object(options)) {
    throw invalidArgument("Context.redacted() takes options: Context.redacted({ provider }).");
  }
  checkOptions(options, ["provider", "fields", "patterns", "replacement"], "Context.redacted()");
  const provider = ifGiven(options.provider, checkContextProvider);
  const fields = new Set(checkNames(options.fields ?? [], "fields").map(fold));
  const patterns = toGlobal(options.patterns ?? []);
  const replacement = checkText(options.replacement ?? "[REDACTED]", "replacement");

  function isSecretField(key: unknown): boolean {
    if (typeof key !== "string") return false;
    const name = fold(key);
    return fields.has(name) || SECRET_FIELD.test(name) || SSN_FIELD.test(key);
  }

  /** Weaker signs, which count for text only: `apiKeyProd`, `{ user, pass }` and `{ name: "password", value }`. */
  function isSecretText(siblings: ReadonlyMap<unknown, unknown>, key: unknown): boolean {
    if (typeof siblings.get(key) !== "string") return false;
    if (key === "pass") return siblings.has("user") || siblings.has("username");
    return isSecretName(key === "value" ? (siblings.get("name") ?? siblings.get("key")) : key);
  }

  function isSecretName(name: unknown): boolean {
    if (typeof name !== "string" || !/^[\p{L}\d_.-]{1,64}$/u.test(name)) return false;
    return isSecretField(name) || namesSecret(name);
  }

  /** `["--password", "…"]`, or a header as a pair. `["password", "email"]` only lists names. */
  function followsSecretName(list: readonly unknown[], index: number): boolean {
    const [name, value] = [list[index - 1], list[index]];
    if (typeof name !== "string" || typeof value !== "string" || value.startsWith("--"))
      return false;
    const isHeader = list.length === 2 && /^(?:x-|(?:proxy-)?authorization$|cookie$)/i.test(name);
    return (isHeader || name.startsWith("--")) && isSecretName(name);
  }

  function cleanText(text: string): string {
    if (BINARY.test(text)) return text;
    let clean = "";
    let from = 0;
    for (const [start, end] of findSecrets(text, patterns)) {
      clean += text.slice(from, start) + replacement;
      from = end;
    }
    return clean + text.slice(from);
  }

  /** Keys can be secrets too. Those that come out alike are numbered, so that no entry is lost. */
  function cleanEntries(entries: ReadonlyMap<unknown, unknown>, secret: boolean) {
    const result = new Map<unknown, unknown>();
    for (const [key, value] of entries) {
      let name = clean(key, false);
      while (typeof name === "string" && result.has(name)) name = `${name} ${result.size + 1}`;
      result.set(name, clean(value, secret || isSecretField(key) || isSecretText(entries, key)));
    }
    return result;
  }

  function clean(value: unknown, secret: boolean): unknown {
    if (value === undefined || value === null || typeof value === "boolean") return value;
    if (value instanceof Date) return value;
    if (Array.isArray(value))
      return value.map((item, index) => clean(item, secret || followsSecretName(value, index)));
    if (value instanceof Set) return new Set([...value].map((item) => clean(item, secret)));
    if (value instanceof Map) return cleanEntries(value, secret);
    if (isPlain(value)) {
      const result = {};
      for (const [key, item] of cleanEntries(new Map(Object.entries(value)), secret))
        setOwn(result, key as string, item);
      return result;
    }
    if (secret) return replacement;
    if (typeof value === "string") return cleanText(value);
    if (!(value instanceof URL)) return value;
    const href = cleanText(value.href);
    return URL.canParse(href) ? new URL(href) : href;
  }

  return {
    select: (request) => (provider ? provider.select(request) : []),
    redact: (payload) =>
      clean(provider?.redact ? syncResult(provider.redact(payload), "redact") : payload, false),
  };
}

function toGlobal(patterns: readonly RegExp[]): RegExp[] {
  if (Array.isArray(patterns) && patterns.every((pattern) => pattern instanceof RegExp))
    return patterns.map(
      ({ source, flags }) => new RegExp(source, `${flags.replace(/[gy]/g, "")}g`),
    );
  throw invalidArgument(
    `patterns must be an array of regular expressions, such as [/EMP-\\d{6}/], not ${show(patterns)}.`,
  );
}

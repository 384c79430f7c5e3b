import type { Dialect } from "./dialects.js";
import type { JsonSchema, Rules, Scalar } from "./shape.js";

const WORDS = {
  minimum: "At least #.",
  maximum: "At most #.",
  exclusiveMinimum: "Greater than #.",
  exclusiveMaximum: "Less than #.",
  multipleOf: "A multiple of #.",
  minLength: "At least # characters.",
  maxLength: "At most # characters.",
  minItems: "At least # items.",
  maxItems: "At most # items.",
  format: "Format: #.",
};

/** The keywords for the rules that `dialect` enforces. The rest are added to `notes`. */
export function writeRules(rules: Rules, dialect: Dialect, notes: string[]): JsonSchema {
  const { patterns = [], ...simple } = rules;
  const keywords: JsonSchema = {};
  for (const [keyword, value] of Object.entries(simple) as [keyof typeof WORDS, unknown][]) {
    if (dialect.enforces(keyword, value)) keywords[keyword] = value;
    else notes.push(WORDS[keyword].replace("#", String(value)));
  }
  for (const pattern of patterns) {
    const isFree = !keywords.pattern && !keywords.format;
    if (isFree && dialect.enforces("patterns", pattern)) keywords.pattern = pattern.source;
    else notes.push(`Must match ${pattern}.`);
  }
  return keywords;
}

export function writeScalar(
  { kind, rules }: Scalar,
  dialect: Dialect,
  notes: string[],
): JsonSchema {
  if (kind !== "date" && kind !== "bigint") {
    return { type: kind === "url" ? "string" : kind, ...writeRules(rules, dialect, notes) };
  }
  if (kind === "bigint") notes.push("An integer, as a string of digits.");
  for (const [keyword, bound] of Object.entries(rules) as [keyof typeof WORDS, number][]) {
    const text = kind === "date" ? new Date(bound).toISOString() : String(BigInt(bound));
    notes.push(WORDS[keyword].replace("#", text));
  }
  return kind === "date"
    ? { type: "string", format: "date-time" }
    : { type: "string", pattern: "^-?[0-9]+$" };
}

import type { Rules, Scalar, Shape } from "../../engine/schema/shape.js";
import { sampleOf } from "./pattern.js";
import type { Random } from "./random.js";

const YEAR_2030 = Date.UTC(2030, 0, 1);
const DAY = 86_400_000;

const someTime = (random: Random) =>
  new Date(YEAR_2030 + random.between(0, 364) * DAY).toISOString();

// Names and addresses come from the ranges that are reserved for examples.
const FORMATS: Record<string, (random: Random) => string> = {
  email: (random) => `fake${random.between(1, 9999)}@example.com`,
  uri: (random) => `https://example.com/fake/${random.between(1, 9999)}`,
  hostname: (random) => `fake${random.between(1, 9999)}.example.com`,
  ipv4: (random) => `192.0.2.${random.between(1, 254)}`,
  ipv6: (random) => `2001:db8::${random.between(1, 9999)}`,
  uuid: (random) => sampleOf(/[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-a[\da-f]{3}-[\da-f]{12}/, random),
  date: (random) => someTime(random).slice(0, 10),
  "date-time": someTime,
  duration: (random) => `PT${random.between(1, 59)}M`,
};

/** Formats that zod checks with code, for which a pattern is missing or too loose. */
const NAMED_FORMATS: Record<string, (text: string) => string> = {
  "Format: base64.": (text) => Buffer.from(text).toString("base64"),
  "Format: base64url.": (text) => Buffer.from(text).toString("base64url"),
  "Format: jwt.": (sub) =>
    [{ alg: "HS256", typ: "JWT" }, { sub }, "fake"]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join("."),
  "Format: emoji.": () => "😀",
  "It is read as: number.": (text) => text.replace(/\D/g, ""),
  "It is read as: integer.": (text) => text.replace(/\D/g, ""),
  "It is read as: date.": () => new Date(YEAR_2030).toISOString(),
};

export function fakeScalar(shape: Scalar & Shape, name: string, random: Random): unknown {
  const { rules } = shape;
  switch (shape.kind) {
    case "boolean":
      return random.fraction() < 0.5;
    case "number":
      return fakeNumber(rules, rules.multipleOf, random);
    case "integer":
      return fakeNumber(rules, rules.multipleOf ?? 1, random);
    case "bigint":
      return BigInt(fakeNumber(rules, rules.multipleOf ?? 1, random));
    case "date":
      return new Date(fakeNumber(rules, 1, random, YEAR_2030, 365 * DAY));
    case "url":
      return new URL(fakeString(shape, name, random));
    default:
      return fakeString(shape, name, random);
  }
}

function fakeNumber(rules: Rules, step: number | undefined, random: Random, usual = 0, span = 100) {
  const lowest = Math.max(rules.minimum ?? -Infinity, rules.exclusiveMinimum ?? -Infinity);
  const highest = Math.min(rules.maximum ?? Infinity, rules.exclusiveMaximum ?? Infinity);
  const reach = Math.max(span, 10 * (step ?? 0));
  const least = Math.max(lowest, Math.min(usual, highest - reach));
  const most = Math.min(highest, least + reach);
  const unit = step ?? (most - least >= 1 ? 0.01 : undefined);
  if (!unit) return least + (most - least) * (0.01 + 0.98 * random.fraction());
  const first =
    Math.ceil(least / unit) + (least === rules.exclusiveMinimum && least % unit === 0 ? 1 : 0);
  const last =
    Math.floor(most / unit) - (most === rules.exclusiveMaximum && most % unit === 0 ? 1 : 0);
  return Number((random.between(first, last) * unit).toPrecision(15));
}

function fakeString({ rules, notes }: Scalar & Shape, name: string, random: Random): string {
  const { format = "", patterns = [], minLength = 0, maxLength = Infinity } = rules;
  const plain = `fake ${name} ${random.between(1, 9999)}`;
  const named = notes.find((note) => Object.hasOwn(NAMED_FORMATS, note));
  if (named) return NAMED_FORMATS[named]?.(plain) as string;
  const isValid = (text: string) =>
    text.length >= minLength &&
    text.length <= maxLength &&
    patterns.every((pattern) => text.search(pattern) >= 0);

  // When it must be short the number stays, so that values still differ.
  const sized = plain.slice(Math.max(0, plain.length - maxLength)).padEnd(minLength, " fake");
  let text = FORMATS[format]?.(random) ?? sized.replace(/^ | $/g, "_");
  for (let tries = 0; tries < 200 && patterns.length > 0 && !isValid(text); tries++) {
    // One sample may satisfy all; a prefix and a suffix need a sample each.
    const chosen = tries % 2 ? patterns : [random.pick(patterns)];
    text = chosen.map((pattern) => sampleOf(pattern, random)).join("");
    text = text.padEnd(minLength, text.at(-1));
  }
  return text;
}

import type { JsonSchema, Rules } from "./shape.js";

/** The part of JSON Schema that one provider can enforce. */
export interface Dialect {
  /** Objects must be closed, so records are written as lists of entries and tuples as objects. */
  readonly closed: boolean;
  /** Every key must be required, so `null` stands for one that is left out. */
  readonly allRequired: boolean;
  /** Whether it takes a rule as a keyword. The others are put in words. */
  enforces(keyword: keyof Rules, value: unknown): boolean;
  /** Why it cannot hold these schemas in one request, if it cannot. */
  obstacle(tallies: readonly Tally[]): string | undefined;
}

/** What a written schema holds of the things that providers limit. */
export interface Tally {
  properties: number;
  optionals: number;
  unions: number;
  depth: number;
  enumValues: number;
  /** Characters of property names and literals. */
  characters: number;
  /** Characters of the largest enum that has more than 250 values. */
  longEnum: number;
  recursive: boolean;
  /** It has a part that no closed schema can express. */
  open: boolean;
}

const FORMATS = ["date-time", "date", "duration", "email", "hostname", "ipv4", "ipv6", "uuid"];

/** No flags that change what matches; no lookaround, named groups, backreferences, boundaries or Unicode classes. */
function isSimple(pattern: RegExp): boolean {
  return !/[ims]/.test(pattern.flags) && !/\(\?[^:]|\\[1-9bBkpP]|\\u\{/.test(pattern.source);
}

function firstOver(limits: [count: number, most: number, what: string][]): string | undefined {
  const [, most, what] = limits.find(([count, most]) => count > most) ?? [];
  return what && `it has more than ${most} ${what}`;
}

const OPEN = "it has a part of no fixed form, such as z.any() or a loose object";

/** Whole JSON Schema, for a model to read where nothing is enforced. */
export const PLAIN: Dialect = {
  closed: false,
  allRequired: false,
  enforces: (keyword, value) => keyword !== "patterns" || isSimple(value as RegExp),
  obstacle: () => undefined,
};

export const OPENAI_STRICT: Dialect = {
  closed: true,
  allRequired: true,
  enforces(keyword, value) {
    if (keyword === "format") return FORMATS.includes(value as string);
    if (keyword === "patterns") return isSimple(value as RegExp);
    return keyword !== "minLength" && keyword !== "maxLength";
  },
  obstacle(tallies) {
    const most = (count: Exclude<keyof Tally, "open" | "recursive">) =>
      Math.max(...tallies.map((tally) => tally[count]));
    if (tallies.some((tally) => tally.open)) return OPEN;
    return firstOver([
      [most("properties"), 5000, "properties"],
      [most("depth"), 10, "levels"],
      [most("enumValues"), 1000, "enum values"],
      [most("characters"), 120_000, "characters of names and literals"],
      [most("longEnum"), 15_000, "characters in one large enum"],
    ]);
  },
};

export const ANTHROPIC_STRICT: Dialect = {
  closed: true,
  allRequired: false,
  enforces(keyword, value) {
    if (keyword === "format") return value === "uri" || FORMATS.includes(value as string);
    if (keyword === "patterns") return isSimple(value as RegExp);
    return keyword === "minItems" && (value as number) <= 1;
  },
  obstacle(tallies) {
    const sum = (count: "optionals" | "unions") =>
      tallies.reduce((total, tally) => total + tally[count], 0);
    if (tallies.some((tally) => tally.open)) return OPEN;
    if (tallies.some((tally) => tally.recursive)) return "it is recursive";
    return firstOver([
      [sum("optionals"), 24, "optional fields"],
      [sum("unions"), 16, "unions and nullable fields"],
      // The answer's own schema is one of the tallies.
      [tallies.length - 1, 20, "strict tools"],
    ]);
  },
};

/** A shape as one dialect writes it. */
export interface Written {
  readonly schema: JsonSchema;
  readonly tally: Tally;
}

import type { z } from "zod";
import type { Rules } from "./shape.js";

type CheckDef = z.core.$ZodChecks["_zod"]["def"] | z.core.$ZodCustomDef;
type FormatDef = z.core.$ZodCheckStringFormatDef &
  Partial<Pick<z.core.$ZodISODateTimeDef, "offset" | "local" | "precision">>;

/** zod's names for the formats that JSON Schema has too. Its `time` lacks the zone that theirs needs. */
const FORMATS: Record<string, string> = {
  email: "email",
  url: "uri",
  uuid: "uuid",
  guid: "uuid",
  date: "date",
  datetime: "date-time",
  duration: "duration",
  hostname: "hostname",
  ipv4: "ipv4",
  ipv6: "ipv6",
};

const RANGES: Record<string, Rules> = {
  int32: { minimum: -(2 ** 31), maximum: 2 ** 31 - 1 },
  uint32: { minimum: 0, maximum: 2 ** 32 - 1 },
  uint64: { minimum: 0 },
};

/** What a schema's checks demand. */
export interface Checks {
  readonly rules: Rules;
  readonly notes: string[];
  integer: boolean;
}

export function readChecks(schema: z.core.$ZodType): Checks {
  const { def } = schema._zod;
  const found: Checks = { rules: {}, notes: [], integer: false };
  // Schemas such as z.email() and z.int() are their own first check.
  if ("check" in def) add(found, def as CheckDef, def.type);
  for (const check of def.checks ?? []) add(found, check._zod.def as CheckDef, def.type);
  return found;
}

/** Adds rules to `rules`, keeping the tighter of two bounds. */
export function tighten(rules: Rules, more: Rules): Rules {
  const { format, patterns, multipleOf, ...bounds } = more;
  for (const [name, value] of Object.entries(bounds) as [keyof typeof bounds, number][]) {
    if (!Number.isFinite(value)) continue;
    rules[name] = (/min/i.test(name) ? Math.max : Math.min)(rules[name] ?? value, value);
  }
  if (format) rules.format = format;
  if (multipleOf) rules.multipleOf = Math.abs(multipleOf);
  if (patterns) rules.patterns = [...(rules.patterns ?? []), ...patterns];
  return rules;
}

function add(found: Checks, check: CheckDef, type: string): Rules {
  const rule = (more: Rules) => tighten(found.rules, more);
  const size = (min: number, max: number) =>
    rule(type === "string" ? { minLength: min, maxLength: max } : { minItems: min, maxItems: max });
  switch (check.check) {
    case "greater_than":
      return rule({ [check.inclusive ? "minimum" : "exclusiveMinimum"]: Number(check.value) });
    case "less_than":
      return rule({ [check.inclusive ? "maximum" : "exclusiveMaximum"]: Number(check.value) });
    case "multiple_of":
      if (found.rules.multipleOf) found.notes.push(`A multiple of ${found.rules.multipleOf}.`);
      return rule({ multipleOf: Number(check.value) });
    case "number_format":
    case "bigint_format":
      found.integer ||= /int/.test(check.format ?? "");
      return rule(RANGES[check.format ?? ""] ?? {});
    case "min_length":
    case "min_size":
      return size(check.minimum, Infinity);
    case "max_length":
    case "max_size":
      return size(-Infinity, check.maximum);
    case "length_equals":
      return size(check.length, check.length);
    case "size_equals":
      return size(check.size, check.size);
    case "string_format":
      return rule(readFormat(check, found.notes));
    case "custom": {
      // A message that takes no issue is fixed text, which usually states the rule.
      const message = check.error?.length === 0 && (check.error as () => unknown)();
      if (typeof message === "string") found.notes.push(`Checked afterwards: "${message}".`);
    }
  }
  return found.rules;
}

function readFormat(check: FormatDef, notes: string[]): Rules {
  const patterns = check.pattern ? [check.pattern] : undefined;
  if (check.format === "datetime") {
    if (check.local || typeof check.precision === "number") {
      notes.push("An ISO 8601 date and time.");
      return { patterns };
    }
    if (!check.offset) notes.push("In UTC, ending in Z.");
  }
  if (check.format === "uuid" && "version" in check && check.version) {
    return { format: "uuid", patterns };
  }
  if (Object.hasOwn(FORMATS, check.format)) return { format: FORMATS[check.format] };
  if (!/^(regex|starts_with|ends_with|includes)$/.test(check.format)) {
    notes.push(`Format: ${check.format}.`);
  }
  return { patterns };
}

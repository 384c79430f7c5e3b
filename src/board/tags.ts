import { checkOptions, invalidArgument } from "./check.js";
import { show, showName } from "./errors.js";

type Patterns = readonly (string | RegExp)[];

/**
 * A list means "any of these"; the object form combines `all`, `any` and `none`. A string must
 * equal a tag, and a regular expression must match a part of one.
 */
export type TagFilter =
  Patterns | { readonly all?: Patterns; readonly any?: Patterns; readonly none?: Patterns };

type TagTest = (tags: readonly string[]) => boolean;

const rulesOf = new WeakMap<TagTest, readonly (Patterns | undefined)[]>();

/** Text that is equal for tests made from equal filters. `undefined` for any other function. */
export function keyOfTagTest(test: TagTest): string | undefined {
  const toText = (_: string, value: unknown) =>
    value instanceof RegExp ? { pattern: `${value}` } : value;
  return rulesOf.has(test) ? JSON.stringify(rulesOf.get(test), toText) : undefined;
}

/** Tags of which every artifact that passes `test` has one, if its filter names such. */
export function tagsNeededBy(test: TagTest): readonly string[] | undefined {
  const [all, any] = rulesOf.get(test) ?? [];
  const isTag = (pattern: string | RegExp) => typeof pattern === "string";
  const required = all?.find(isTag);
  if (required !== undefined) return [required];
  return any?.every(isTag) ? any : undefined;
}

/** Checks a tag filter and turns it into a test of an artifact's tags. */
export function tagTest(filter: TagFilter): TagTest {
  const rules = (Array.isArray(filter) ? { any: filter } : filter) as Exclude<TagFilter, Patterns>;
  if (typeof rules === "string")
    throw invalidArgument(`tags must be a list: [${showName(rules)}].`);
  checkOptions(rules, ["all", "any", "none"], "A tag filter");
  const [all, any, none] = [rules.all, rules.any, rules.none].map(
    (list) => list && checkPatterns(list),
  );
  const test: TagTest = (tags) => {
    // search() ignores the lastIndex that a global expression keeps between calls.
    const present = (pattern: string | RegExp) =>
      typeof pattern === "string"
        ? tags.includes(pattern)
        : tags.some((tag) => tag.search(pattern) >= 0);
    return (all?.every(present) ?? true) && (any?.some(present) ?? true) && !none?.some(present);
  };
  rulesOf.set(test, [all, any, none]);
  return test;
}

function checkPatterns(list: Patterns): Patterns {
  if (
    Array.isArray(list) &&
    list.every((item) => typeof item === "string" || item instanceof RegExp)
  ) {
    return [...list];
  }
  throw invalidArgument(
    `A tag filter takes lists of strings or regular expressions, not ${show(list)}.`,
  );
}

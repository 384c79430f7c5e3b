import {
  checkCount,
  checkFunction,
  checkNames,
  checkOneOf,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../board/check.js";
import { toPositiveMillis } from "../board/duration.js";
import { tagTest } from "../board/tags.js";
import type { FlockType } from "../board/type.js";
import { givenOptions, splitArguments } from "./arguments.js";
import type { BatchRules, ByType, GateRules, Subscription } from "./definition.js";
import type { BatchOptions, ConsumeOptions } from "./options.js";

const OPTIONS = ["where", "tags", "from", "join", "pair", "surplus", "batch"];

/** Checks the arguments of `consumes`. */
export function toSubscription(
  args: readonly unknown[],
  earlier: readonly Subscription[],
): Subscription {
  const [types, options] = splitArguments<ConsumeOptions>(args, OPTIONS, "consumes()");
  const batch = ifGiven(options.batch, toBatch);
  const baseKey = `${types.map(({ name }) => JSON.stringify(name)).join("+")}${batch ? "[]" : ""}`;
  const sameKeyCount = earlier.filter(
    ({ key }) => key === baseKey || key.startsWith(`${baseKey}#`),
  ).length;
  return {
    key: sameKeyCount === 0 ? baseKey : `${baseKey}#${sameKeyCount + 1}`,
    types,
    typeByName: new Map(types.map((type) => [type.name, type])),
    where: ifGiven(options.where, (where) => byType(where, types, "where")),
    tags: ifGiven(options.tags, tagTest),
    from: ifGiven(options.from, (names) => checkNames(names, "from")),
    gate: toGate(options, types),
    batch,
    givenOptions: givenOptions(options),
  };
}

function toGate(
  { join, pair, surplus }: ConsumeOptions,
  types: FlockType[],
): GateRules | undefined {
  if (types.length === 1) {
    if ((join ?? pair ?? surplus) === undefined) return undefined;
    throw invalidArgument(
      "join, pair and surplus need two or more types, as in consumes(A, B, { … }).",
    );
  }
  if (join !== undefined) checkOptions(join, ["by", "within"], "join");
  const by = ifGiven(join?.by, (given) => byType(given, types, "join.by"));
  const typeWithoutKey = by && types.find(({ name }) => !by.has(name));
  if (typeWithoutKey)
    throw invalidArgument(
      `join.by has no key function for ${typeWithoutKey.name}. Give one for each type.`,
    );
  if (by && pair)
    throw invalidArgument("join.by already says what belongs together. Leave out pair.");

  const within = join?.within;
  const countsArtifacts = typeof within === "object";
  if (countsArtifacts) checkOptions(within, ["artifacts"], "join.within");
  return {
    isJoin: join !== undefined,
    by,
    pair: checkOneOf(pair ?? "source", ["source", "correlation", "arrival"], "pair"),
    surplus: checkOneOf(surplus ?? "latest", ["latest", "queue"], "surplus"),
    withinMs: countsArtifacts
      ? undefined
      : ifGiven(within, (time) => toPositiveMillis(time, "join.within")),
    withinArtifacts: countsArtifacts
      ? checkCount(within.artifacts, "join.within.artifacts")
      : undefined,
  };
}

function toBatch(batch: BatchOptions): BatchRules {
  checkOptions(batch, ["size", "timeout", "by"], "batch");
  if (batch.size === undefined && batch.timeout === undefined) {
    throw invalidArgument(
      'batch needs a size, a timeout or both, as in { size: 10, timeout: "30s" }.',
    );
  }
  return {
    size: checkCount(batch.size ?? Infinity, "batch.size"),
    timeoutMs: ifGiven(batch.timeout, (time) => toPositiveMillis(time, "batch.timeout")),
    by: ifGiven(batch.by, (by) => checkFunction(by, "batch.by")),
  };
}

function byType(given: unknown, types: FlockType[], subject: string): ByType {
  const names = types.map(({ name }) => name);
  if (typeof given !== "object") {
    return new Map(names.map((name) => [name, checkFunction(given, subject) as never]));
  }
  checkOptions(given, names, `${subject}, keyed by type name,`);
  const entries = Object.entries(given as object).filter(([, each]) => each !== undefined);
  return new Map(entries.map(([name, each]) => [name, checkFunction(each, `${subject}.${name}`)]));
}

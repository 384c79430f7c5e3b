import { AnyArtifact } from "../board/any-artifact.js";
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
import { checkType, type FlockType, isFlockType } from "../board/type.js";
import { WorkflowError } from "../board/workflow-error.js";
import { givenOptions, splitArguments } from "./arguments.js";
import type {
  BatchRules,
  ByType,
  GateRules,
  GatherRules,
  GatherSlot,
  Subscription,
} from "./definition.js";
import type { BatchOptions, ConsumeOptions } from "./options.js";
import { isWrapper, showWrapped, type Wrapper } from "./wrappers.js";

const OPTIONS = ["where", "tags", "from", "join", "pair", "surplus", "batch"];

/** Checks the arguments of `consumes`. `flockTypes` are the flock's types by name, later ones included. */
export function toSubscription(
  args: readonly unknown[],
  earlier: readonly Subscription[],
  flockTypes: ReadonlyMap<string, FlockType>,
): Subscription {
  const wrappers = args.map((each) => (isWrapper(each) ? each : undefined));
  const unwrapped = args.map((each, at) => wrappers[at]?.type ?? each);
  const isAny = args[0] === AnyArtifact && !unwrapped.slice(1).some(isFlockType);
  const check = (type: unknown, method: string) =>
    isAny && type === AnyArtifact ? AnyArtifact : checkType(type, method);
  const [types, options] = splitArguments<ConsumeOptions>(unwrapped, OPTIONS, "consumes()", check);
  const gather = wrappers.some(Boolean) ? toGather(options, types, wrappers) : undefined;
  const batch = ifGiven(options.batch, toBatch);
  const names = types.map(({ name }, at) =>
    showWrapped(JSON.stringify(name), wrappers[at]?.wrapper),
  );
  const baseKey = `${names.join("+")}${batch ? "[]" : ""}`;
  const sameKeyCount = earlier.filter(
    ({ key }) => key === baseKey || key.startsWith(`${baseKey}#`),
  ).length;
  return {
    key: sameKeyCount === 0 ? baseKey : `${baseKey}#${sameKeyCount + 1}`,
    types,
    typeByName: isAny ? flockTypes : new Map(types.map((type) => [type.name, type])),
    where: ifGiven(options.where, (where) => byType(where, types, "where")),
    tags: ifGiven(options.tags, tagTest),
    from: ifGiven(options.from, (names) => checkNames(names, "from")),
    gate: gather ? undefined : toGate(options, types),
    gather,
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

function toGather(
  options: ConsumeOptions,
  types: FlockType[],
  wrappers: readonly (Wrapper | undefined)[],
): GatherRules {
  const names = types.map(({ name }) => name);
  const anchor = names[0] as string;
  if (wrappers[0])
    throw invalidArgument(
      `${showWrapped(anchor, wrappers[0].wrapper)} cannot come first. Begin with the plain type that it descends from, as in consumes(Topic, all(Finding)).`,
    );
  const pairing = (["join", "pair", "surplus"] as const).find(
    (name) => options[name] !== undefined,
  );
  if (pairing)
    throw invalidArgument(
      `With all(), optional() or only(), artifacts belong to the ${anchor} that they descend from. Leave out ${pairing}.`,
    );
  const slots = [...new Set(names)].map((type): GatherSlot => {
    const positions = names.flatMap((name, at) => (name === type ? at : []));
    if (positions.length > 1 && (type === anchor || positions.some((at) => wrappers[at])))
      throw invalidArgument(
        `consumes() names ${type} twice, which is not possible for the anchor or a type in all(), optional() or only(). Give each part a type of its own.`,
      );
    const { wrapper, timeoutMs } = wrappers[positions[0] as number] ?? {};
    return { type, wrapper, positions, timeoutMs };
  });
  const tests = wrappers.flatMap((each) => (each?.test ? [[each.type.name, each.test]] : []));
  return {
    anchor,
    slots: slots.map((slot) => withErrorTimeout(slot, slots)),
    wrappers: types.map((_, at) => wrappers[at]?.wrapper),
    tests: new Map(tests as [string, never][]),
  };
}

/** Failures come from the work on the other types, so the wait for them ends when the waits for those have. */
function withErrorTimeout(slot: GatherSlot, slots: readonly GatherSlot[]): GatherSlot {
  if (slot.type !== WorkflowError.name || (slot.wrapper ?? "only") === "only") return slot;
  const others = slots.slice(1).filter((each) => each !== slot);
  if (slot.timeoutMs !== undefined || others.length === 0) return slot;
  const longest = Math.max(...others.map(({ timeoutMs }) => timeoutMs ?? Infinity));
  return longest === Infinity ? slot : { ...slot, timeoutMs: longest };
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

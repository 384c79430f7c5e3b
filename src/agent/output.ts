import { NONE } from "../board/artifact.js";
import {
  checkCount,
  checkFiniteCount,
  checkFunction,
  checkNames,
  checkOptions,
  ifGiven,
} from "../board/check.js";
import { type Limits, limitExceeded } from "../board/limits.js";
import { checkVisibility, PUBLIC } from "../board/visibility.js";
import { splitArguments } from "./arguments.js";
import type { Output } from "./definition.js";
import type { FanOut, PublishesOptions } from "./options.js";

const OPTIONS = ["fanOut", "where", "validate", "visibility", "tags"];

/** Checks the arguments of `publishes`. */
export function toOutputs(args: readonly unknown[], agent: string, limits: Limits): Output[] {
  const [types, options] = splitArguments<PublishesOptions>(args, OPTIONS, "publishes()");
  const { visibility = PUBLIC, tags = NONE } = options;
  const rules = {
    fanOut: ifGiven(options.fanOut, (fanOut) => toRange(fanOut, limits)),
    where: ifGiven(options.where, (where) => checkFunction(where, "where")),
    validate: ifGiven(options.validate, (validate) => checkFunction(validate, "validate")),
    visibility:
      typeof visibility === "function" || visibility === "inherit"
        ? visibility
        : checkVisibility(visibility),
    tags: typeof tags === "function" ? tags : checkNames(tags, "tags"),
  };
  return types.map((type) => {
    const subject = `Invalid ${type.name} output of agent "${agent}"`;
    return { type, parseOptions: { code: "invalid_output", subject, limits }, ...rules };
  });
}

function toRange(fanOut: FanOut, limits: Limits): { min: number; max: number } {
  const isRange = typeof fanOut === "object";
  if (isRange) checkOptions(fanOut, ["min", "max"], "fanOut");
  const min = isRange
    ? checkFiniteCount(fanOut.min, "fanOut.min", 0)
    : checkFiniteCount(fanOut, "fanOut");
  const max = isRange ? checkCount(fanOut.max, "fanOut.max", Math.max(min, 1)) : min;
  if (max > limits.fanOut) throw limitExceeded(`A fanOut of ${max} is too many`, "fanOut", limits);
  return { min, max };
}

import { checkOptions, invalidArgument } from "../board/check.js";
import { checkType, type FlockType, isFlockType } from "../board/type.js";
import { isPlain } from "../util/copy.js";
import { isWrapper } from "./wrappers.js";

/** The names of the options that have a value. */
export function givenOptions<Options extends object>(options: Options): Set<keyof Options> {
  const names = Object.keys(options) as (keyof Options)[];
  return new Set(names.filter((name) => options[name] !== undefined && options[name] !== null));
}

/** Splits the arguments of `consumes` or `publishes` into types and a trailing object of options. */
export function splitArguments<Options>(
  args: readonly unknown[],
  known: readonly string[],
  method: string,
  check = checkType,
): [FlockType[], Partial<Options>] {
  const last = args.at(-1);
  const hasOptions = args.length > 1 && isPlain(last) && !isFlockType(last) && !("_zod" in last);
  const wrapped = args.find(isWrapper);
  if (wrapped)
    throw invalidArgument(
      `${method} takes plain types. ${wrapped.wrapper}() belongs in consumes().`,
    );
  if (args.some(Array.isArray))
    throw invalidArgument(`${method} takes its types one by one, not in an array: (A, B).`);
  const types = (hasOptions ? args.slice(0, -1) : args).map((type) => check(type, method));
  if (types.length === 0) throw invalidArgument(`${method} needs at least one type.`);
  if (hasOptions) checkOptions(last, known, method);
  return [types, hasOptions ? (last as Partial<Options>) : {}];
}

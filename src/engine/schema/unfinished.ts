import { isPlain } from "../../util/copy.js";
import { choose } from "./decode.js";
import { resolve, type Shape } from "./shape.js";

/** How the text of an unfinished JSON value ends, and the form in which it is written. */
interface Ending {
  readonly inString: boolean;
  readonly closed: boolean;
}

/**
 * Removes from the end of half-written JSON what `decode` would misread: the start of a date, an
 * enum's value or the like, and a record's entry that has no value yet. It changes `json` in place.
 */
export function dropUnfinished(given: Shape, json: unknown, ending: Ending): unknown {
  const shape = resolve(given);
  if (typeof json === "string") return !ending.inString || takesAnyText(shape) ? json : undefined;
  if (typeof json !== "object" || json === null) return json;
  if (shape.kind === "union") {
    const option = choose(shape.options, json, ending.closed);
    return option ? dropUnfinished(option, json, ending) : json;
  }
  const container = json as Record<string, unknown>;
  const key = Array.isArray(json) ? String(json.length - 1) : Object.keys(json).at(-1);
  if (key === undefined || !Object.hasOwn(container, key)) return json;

  const last = container[key];
  const isEntry = "key" in shape && Array.isArray(json);
  const inner = shapeAt(shape, key);
  let kept = last;
  if (isEntry) kept = finishEntry(shape.value, last, ending);
  else if (inner) kept = dropUnfinished(inner, last, ending);
  if (kept !== undefined) return json;
  if (Array.isArray(json)) json.pop();
  else delete container[key];
  return json;
}

function finishEntry(value: Shape, entry: unknown, ending: Ending): unknown {
  if (!isPlain(entry) || Object.keys(entry).join() !== "key,value") return undefined;
  return dropUnfinished(value, entry.value, ending) === undefined ? undefined : entry;
}

function shapeAt(shape: Shape, key: string): Shape | undefined {
  if ("item" in shape) return shape.item;
  if ("key" in shape) return shape.value;
  if (!("fields" in shape)) return undefined;
  if (shape.kind === "tuple" && key === "rest" && shape.rest)
    return { kind: "array", item: shape.rest, rules: {}, notes: [] };
  return shape.fields.find(({ name }) => name === key)?.shape ?? shape.rest;
}

function takesAnyText(shape: Shape): boolean {
  if (shape.kind === "union") return shape.options.some((option) => takesAnyText(resolve(option)));
  return shape.kind === "string" || shape.kind === "any" || shape.kind === "all";
}

import type { z } from "zod";
import { isMap, isSet } from "../util/realm.js";
import type { Measure } from "./measure.js";
import { childrenOf, traitsOf } from "./schema-traits.js";

type Schema = z.core.$ZodType;

export const MOST_VALUES_REPORTED = 10_000;
/** With so few objects, the size of the schema bounds the issues. */
const FEW_OBJECTS = 100;
const MOST_FIELDS_REPORTED = 100_000;
/** A transform may unpack a text of this size into any number of values. */
const LONG_TEXT = 256 * 1024;

/** A recursive schema may make new parts without end. */
const MOST_PARTS_OUTLINED = 5000;

interface Outline {
  /** How many fields the schema names: an empty object has an issue for each. */
  width: number;
  /** It has a `.catch()` with a function, whose result may depend on seeing every issue. */
  readsIssues: boolean;
}

const outlines = new WeakMap<Schema, Outline>();

/** zod keeps an object for every issue, which can take more memory than there is. Such a parse must end early. */
export function shouldStopEarly(schema: Schema, value: unknown, found: Measure): boolean {
  const mayHaveManyIssues =
    found.values > MOST_VALUES_REPORTED ||
    (found.objects > FEW_OBJECTS &&
      found.objects * outlineOf(schema).width > MOST_FIELDS_REPORTED) ||
    (found.bytes > LONG_TEXT && traitsOf(schema).runsCode) ||
    (found.hidesValues && holdsManyValues(value));
  return mayHaveManyIssues && !outlineOf(schema).readsIssues;
}

function outlineOf(schema: Schema): Outline {
  let outline = outlines.get(schema);
  if (outline) return outline;
  outline = { width: 0, readsIssues: false };
  const nodes = new Set([schema]);
  for (const node of nodes) {
    const { def } = (node as z.core.$ZodTypes)._zod;
    if (def.type === "object") outline.width += Object.keys(def.shape).length;
    // zod wraps a plain value in a function without parameters.
    if (def.type === "catch" && def.catchValue.length > 0) outline.readsIssues = true;
    if (nodes.size > MOST_PARTS_OUTLINED) continue;
    if (def.type === "pipe") nodes.add(def.in).add(def.out);
    if (def.type === "lazy") nodes.add((node as z.core.$ZodLazy)._zod.innerType);
    for (const child of childrenOf(node)) nodes.add(child);
  }
  outlines.set(schema, outline);
  return outline;
}

/** Counts the fields of class instances too, which a schema reads like those of a plain object. */
function holdsManyValues(value: unknown): boolean {
  let count = 0;
  const objects = new Set([value]);
  for (const object of objects) {
    if (typeof object !== "object" || object === null) continue;
    // Listing the keys of these would take a string for each byte.
    if (ArrayBuffer.isView(object) || object instanceof String) continue;
    const isList = Array.isArray(object) || isSet(object) || isMap(object);
    for (const part of isList ? object : ownValues(object)) {
      if (++count > MOST_VALUES_REPORTED) return true;
      if (typeof part === "object") objects.add(part);
    }
  }
  return false;
}

/** It calls no getter, since the schema may not ask for that field. */
function* ownValues(object: object): Generator<unknown> {
  for (const key in object) yield Object.getOwnPropertyDescriptor(object, key)?.value;
}

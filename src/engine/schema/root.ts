import type { ValidationIssue } from "../../board/errors.js";
import { isPlain } from "../../util/copy.js";
import type { AgentSpec, OutputSpec } from "../engine.js";
import { decode, unquote } from "./decode.js";
import { fits } from "./fits.js";
import { readSchema } from "./read.js";
import {
  acceptsNull,
  type Field,
  objectOf,
  required,
  resolve,
  type Shape,
  withNotes,
} from "./shape.js";

/** The object that a model writes, for an answer or a tool's arguments. Providers take no other root. */
export interface Root {
  readonly shape: Shape;
  /** The keys under which the values were put, unless the one value is the object itself. */
  readonly wrapped: readonly Field[] | undefined;
}

export function rootOf(shape: Shape, key = "value"): Root {
  return shape.kind === "object" ? { shape, wrapped: undefined } : wrap([required(key, shape)]);
}

function outputShape({ type, fanOut }: OutputSpec): Shape {
  const item = withNotes(readSchema(type.schema, type.name), type.description);
  if (!fanOut) return item;
  const rules = { minItems: fanOut.min, ...(fanOut.max < Infinity && { maxItems: fanOut.max }) };
  return { kind: "array", item, rules, notes: [] };
}

/** One object for all that an agent publishes. */
export function answerRoot({ outputs }: AgentSpec): Root {
  const [only] = outputs;
  if (only && outputs.length === 1) return rootOf(outputShape(only), only.fanOut && "items");
  const taken = new Set<string>();
  return wrap(
    outputs.map((output) => {
      let key = output.type.name;
      for (let count = 2; taken.has(key); count++) key = `${output.type.name}_${count}`;
      taken.add(key);
      return required(key, outputShape(output));
    }),
  );
}

function wrap(fields: Field[]): Root {
  return { shape: objectOf(fields), wrapped: fields };
}

/** What came of reading something a model wrote. */
export type Reading<Value = unknown> =
  | { readonly value: Value; readonly issues?: undefined }
  | { readonly issues: readonly ValidationIssue[] };

/** The value inside what a model wrote; several values come as an array. */
export function readRoot(root: Root, json: unknown, closed: boolean): Reading {
  const { wrapped } = root;
  let value: unknown;
  try {
    value = decodeRoot(root, json, closed);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return { issues: [{ path: "", message: "it nests too deeply" }] };
  }
  if (!isPlain(value)) return { issues: [{ path: "", message: "expected a JSON object" }] };
  if (!wrapped) return { value };
  // An absent output would otherwise pass as the agent's choice to publish nothing.
  const absent = wrapped.filter(
    ({ name, shape }) =>
      !Object.hasOwn(value, name) || (value[name] === null && !acceptsNull(shape)),
  );
  if (absent.length > 0) {
    return { issues: absent.map(({ name }) => ({ path: name, message: "this key is required" })) };
  }
  const values = wrapped.map(({ name }) => value[name]);
  return { value: values.length > 1 ? values : values[0] };
}

/** What a model wrote, in the schema's shape but still inside our wrapper. It checks nothing. */
export function decodeRoot({ shape, wrapped }: Root, json: unknown, closed: boolean): unknown {
  return decode(shape, findRoot(shape, wrapped, unquote(json), closed), closed);
}

/** The shape of an agent's output, if that is one string. */
export function textShape({ outputs }: AgentSpec, { wrapped }: Root): Shape | undefined {
  const shape = outputs.length === 1 ? wrapped?.[0]?.shape : undefined;
  return shape?.kind === "string" ? shape : undefined;
}

/** An unconstrained model may leave out our wrapper, or add one of its own. */
function findRoot(root: Shape, wrapped: Root["wrapped"], json: unknown, closed: boolean): unknown {
  if (root.kind !== "object" || root.rest) return json;
  const namesAField = (value: unknown) =>
    isPlain(value) && root.fields.some(({ name }) => Object.hasOwn(value, name));
  if (namesAField(json)) return json;
  const values = isPlain(json) ? Object.values(json) : [];
  const inner = values.length === 1 ? unquote(values[0]) : undefined;
  if (namesAField(inner)) return inner;
  const only = wrapped?.length === 1 ? wrapped[0] : undefined;
  const isBare = only && resolve(only.shape).kind !== "any" && fits(only.shape, json, closed);
  return isBare ? { [only.name]: json } : json;
}

import { invalidArgument } from "../board/check.js";
import { FlockError, show, toError, ValidationError } from "../board/errors.js";
import type { Embed, EmbedOptions } from "../engine/embed/embed.js";

/** An embedding scaled to length 1, so that a dot product is a cosine. One of all zeros stays so. */
export type Vector = Float32Array;

/** Calls a user's `embed`, and checks that it gave one usable vector for each text. */
export async function embedTexts(
  embed: Embed,
  texts: readonly string[],
  options: EmbedOptions,
): Promise<Vector[]> {
  let result: unknown;
  try {
    result = await embed([...texts], { ...options });
  } catch (error) {
    options.signal?.throwIfAborted();
    if (error instanceof FlockError) throw error;
    const message = `The embed function failed: ${toError(error).message}`;
    throw new FlockError("handler_failed", message, { cause: error });
  }
  if (!Array.isArray(result)) throw wrongResult(`${show(result)}, not an array of vectors`);
  if (result.length !== texts.length)
    throw wrongResult(`${result.length} vectors for ${texts.length} texts`);
  const vectors = Array.from(result, toVector);
  for (const vector of vectors) checkSizes(vectors[0] as Vector, vector);
  return vectors;
}

function toVector(given: unknown): Vector {
  const isList =
    Array.isArray(given) || given instanceof Float32Array || given instanceof Float64Array;
  if (!isList || given.length === 0) throw wrongResult(`${show(given)} in place of a vector`);
  let squares = 0;
  for (const value of given) {
    if (!Number.isFinite(value)) throw wrongResult(`a vector that holds ${show(value)}`);
    squares += value * value;
  }
  const length = Math.sqrt(squares) || 1;
  const vector = new Float32Array(given.length);
  for (let index = 0; index < vector.length; index++) vector[index] = given[index] / length;
  return vector;
}

/** The cosine of two vectors, from -1 to 1, without the digits that 32-bit floats get wrong. */
export function similarity(a: Vector, b: Vector): number {
  checkSizes(a, b);
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += (a[index] as number) * (b[index] as number);
  return Math.round(sum * 1e6) / 1e6;
}

function checkSizes(a: Vector, b: Vector): void {
  if (a.length !== b.length)
    throw wrongResult(`vectors of different sizes, ${a.length} and ${b.length}`);
}

function wrongResult(what: string): FlockError {
  const message = `expected one array of finite numbers for each text, all of one size, received ${what}`;
  return new ValidationError("invalid_output", "Invalid result of the embed function", [
    { path: "", message },
  ]);
}

export function checkFloor(floor: unknown, owner: string): number {
  if (typeof floor === "number" && floor >= -1 && floor <= 1) return floor;
  throw invalidArgument(`${owner}: floor must be a cosine from -1 to 1, not ${show(floor)}.`);
}

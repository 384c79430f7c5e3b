import { FlockError, show, showName } from "./errors.js";
import { holdsSecret } from "./secrets.js";

/** The error for an argument that a caller got wrong. */
export function invalidArgument(message: string): FlockError {
  return new FlockError("invalid_argument", message, { retryable: false });
}

/** Refuses anything but an object with known keys, so that a misspelt option is never ignored. */
export function checkOptions(options: unknown, known: readonly string[], subject: string): void {
  if (
    typeof options !== "object" ||
    options === null ||
    Array.isArray(options) ||
    options instanceof Promise
  ) {
    throw invalidArgument(
      `${subject} takes an object of options (${known.join(", ")}), not ${show(options)}.`,
    );
  }
  for (const key in options) {
    if (!known.includes(key)) {
      throw invalidArgument(`${subject} has no option ${showName(key)}. ${suggest(key, known)}`);
    }
  }
}

/** For a limit: a whole number, or `Infinity` for no limit. */
export function checkCount(value: unknown, subject: string, least = 1): number {
  return value === Infinity ? value : checkFiniteCount(value, subject, least);
}

/** For a number that `Infinity` cannot stand for, such as how many things to make. */
export function checkFiniteCount(value: unknown, subject: string, least = 1): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= least) return value;
  throw invalidArgument(
    `${subject} must be a whole number of ${least} or more, not ${show(value)}.`,
  );
}

/** Names go into keys and indexes, where NUL and half a surrogate pair cannot be stored. */
const UNSTORABLE = /[\0\p{Surrogate}]/u;
const LONGEST_NAME = 512;

export function checkName(value: unknown, subject: string): string {
  if (typeof value !== "string" || value === "") {
    const hint = value === undefined ? " If it is another call's result, is an await missing?" : "";
    throw invalidArgument(`${subject} must be a non-empty string, not ${show(value)}.${hint}`);
  }
  if (value.length > LONGEST_NAME || UNSTORABLE.test(value)) {
    throw invalidArgument(
      `${subject} must be well-formed text without NUL, of at most ${LONGEST_NAME} characters, not ${show(value)}.`,
    );
  }
  return value;
}

export function checkNames(values: unknown, subject: string): string[] {
  if (!Array.isArray(values)) {
    throw invalidArgument(
      `${subject} must be an array of strings, such as ["a"], not ${show(values)}.`,
    );
  }
  return values.map((value) => checkName(value, `Each of ${subject}`));
}

const CONNECTION_STRING = /^(?:[a-z][\w+]+:){1,2}\/\/|(?:^|[\s;?&])(?:password|pwd)=/i;

/** The errors of the file system quote a path, so a connection string or a key given as one is refused first. */
export function checkPath(path: string, subject: string): string {
  if (CONNECTION_STRING.test(path))
    throw invalidArgument(`${subject} takes the path of a file, not a URL or a connection string.`);
  // A folder or a file with an extension may well be named like a key, as in "sk-2024-sales.db".
  const mayBeMisplaced = /[:?]\w.*[@=]|:\/.*@|^[\w -]+$/.test(path.slice(0, 1024));
  if (mayBeMisplaced && holdsSecret(path))
    throw invalidArgument(
      `${subject} takes the path of a file, such as "./data/file", not a key or a login.`,
    );
  return path;
}

export function checkFunction<T>(value: T, subject: string): T {
  if (typeof value === "function") return value;
  throw invalidArgument(`${subject} must be a function, not ${show(value)}.`);
}

export function checkOneOf<T extends string>(
  value: unknown,
  choices: readonly T[],
  subject: string,
): T {
  if (choices.includes(value as T)) return value as T;
  const given = typeof value === "string" ? value : "";
  // A near miss is a typo. Anything else may be a misplaced secret.
  const shown = nearest(given, choices) === undefined ? show(value) : showName(value);
  throw invalidArgument(`${subject} cannot be ${shown}. ${suggest(given, choices)}`);
}

/** A sentence that offers the nearest of `choices`, or lists them. */
export function suggest(given: string, choices: readonly string[]): string {
  const near = nearest(given, choices);
  if (near !== undefined) return `Did you mean "${near}"?`;
  if (choices.length === 0) return "There are none to choose from.";
  return `Choose from: ${choices.slice(0, 20).join(", ")}${choices.length > 20 ? ", …" : "."}`;
}

function nearest(given: string, choices: readonly string[]): string | undefined {
  const fold = (text: string) => text.toLowerCase().replaceAll("_", "").slice(0, 64);
  return choices.find(
    (choice) => distance(fold(given), fold(choice)) <= Math.min(2, choice.length / 2),
  );
}

function distance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (above[j] as number) + (a[i] === b[j] ? 0 : 1);
      row.push(Math.min(replace, (above[j + 1] as number) + 1, (row[j] as number) + 1));
    }
    above = row;
  }
  return above[b.length] as number;
}

/** The result of a user's function that may not be async. A promise would pass for `true`, so it is refused. */
export function syncResult<T>(result: T, subject: string): T {
  if (!(result instanceof Promise)) return result;
  result.catch(() => {});
  throw invalidArgument(
    `${subject} returned a promise, but must be synchronous. Do async work in an agent.`,
  );
}

/** Checks or converts an optional argument, and leaves `undefined` as it is. */
export function ifGiven<T, Result>(
  value: T | undefined,
  convert: (value: T) => Result,
): Result | undefined {
  return value === undefined ? undefined : convert(value);
}

import { invalidArgument } from "./check.js";

/** The result of a user's function that may not be async. A promise would pass for `true`, so it is refused. */
export function syncResult<T>(result: T, subject: string): T {
  if (!(result instanceof Promise)) return result;
  result.catch(() => {});
  throw invalidArgument(
    `${subject} returned a promise, but must be synchronous. Do async work in an agent.`,
  );
}

import { FlockError } from "../board/errors.js";

/** Whether a store failed for a reason that may pass by itself. */
export function isTransient(error: unknown): boolean {
  return error instanceof FlockError && error.code === "store_failed" && error.retryable;
}

export function badFormat(message: string, cause?: unknown): FlockError {
  return new FlockError("store_format", message, { cause, retryable: false });
}

export function newerFormat(board: string, version: number, newest: number): FlockError {
  return badFormat(
    `The board ${board} has format version ${version}, newer than the ${newest} this release reads, and was left untouched. Upgrade flock-agents.`,
  );
}

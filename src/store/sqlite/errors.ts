import { FlockError, toError } from "../../board/errors.js";
import { badFormat } from "../errors.js";

const [BUSY, NOMEM, READONLY, IOERR, CORRUPT, FULL, CANTOPEN, NOTADB] = [
  5, 7, 8, 10, 11, 13, 14, 26,
];

/** An error of SQLite or the file system, as one that names the file and the fix. */
export function storeError(path: string, cause: unknown): FlockError {
  if (cause instanceof FlockError) return cause;
  const { errcode, rawCode, message } = toError(cause) as Error & Record<string, number>;
  const failed = (advice: string, retryable = true) =>
    new FlockError("store_failed", `The board ${path} failed: ${message}.${advice}`, {
      cause,
      retryable,
    });
  // The low byte is the primary result code.
  switch ((errcode ?? rawCode ?? 0) & 0xff) {
    case NOTADB:
      return foreign(path, cause);
    case CORRUPT:
      return damaged(path, message, cause);
    case BUSY:
      return new FlockError(
        "store_locked",
        `Another program holds a write lock on ${path}. End its transaction and try again.`,
        { cause },
      );
    case FULL:
      return failed(" Free some space and try again; what was written before is safe.");
    case IOERR:
      return failed(" Check the disk for free space, quotas and faults.");
    case READONLY:
    case CANTOPEN:
      return failed(" Check that it is a file, and that it and its folder are writable.");
    case NOMEM:
      return failed("");
    default:
      return failed("", false);
  }
}

export function foreign(path: string, cause?: unknown): FlockError {
  return badFormat(
    `${path} is not a flock-agents board, and was left untouched. Give sqliteStore() another path.`,
    cause,
  );
}

export function damaged(path: string, detail: string, cause?: unknown): FlockError {
  return badFormat(
    `The board ${path} is corrupt (${detail}), and will not be written to. Restore it from a backup, or try the sqlite3 shell's .recover on a copy.`,
    cause,
  );
}

/** SQLite's errors are ours by now, so any other from a read is of a row that does not decode. */
export function unreadable(path: string, cause: unknown): FlockError {
  if (cause instanceof FlockError) return cause;
  return badFormat(`A row of the board ${path} cannot be read: ${toError(cause).message}.`, cause);
}

export function closed(path: string): FlockError {
  return new FlockError(
    "closed",
    `The store of ${path} is closed. Read before close(), or open it again with sqliteStore().`,
    { retryable: false },
  );
}

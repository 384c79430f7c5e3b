import { FlockError, toError } from "../../board/errors.js";
import { badFormat } from "../errors.js";

/**
 * The SQLSTATE codes worth a retry: a lost connection, a deadlock, a timeout, and a server that is
 * stopping, starting, read-only, or out of connections, memory or disk.
 */
const TRANSIENT_CODES = /^(08|57014|57P0[1235]|25P0[34]|25006|40001|40P01|53|55P03|58030)/;
/** Raised by the SQL function `expect`, when a commit's assumed read set was wrong. */
const WRONG_ASSUMPTION = "FL001";
/** Raised by the SQL function `expect_format`, when a newer release has migrated the board. */
const NEWER_FORMAT = "FL002";
const LOCK_TIMEOUT = "55P03";

const ADVICE: Record<string, string> = {
  "28P01": "Check the user and password.",
  "28000": "Check the user, sslmode and the server's pg_hba.conf.",
  "3D000": "Create the database, or correct its name.",
  "42501":
    "Run migratePostgres({ connectionString, grantTo }) as a role that may create or owns the board's two schemas.",
  "42P01": "Check that the connection leads to the board's database.",
  [LOCK_TIMEOUT]: "An import, or another program, has held a lock on it for long.",
  "53100": "Free some space; what was written before is safe.",
};

/**
 * Turns an error of the driver or the server into one that names the board and the fix, without
 * passwords. A transient error is `retryable`. The `cause` is a copy, because the driver's errors
 * can refer to the whole client, password included.
 */
export function storeError(
  boardName: string,
  thrown: unknown,
  passwords: readonly string[],
  driverAdvice = "Check the host and port, and that the server is up.",
): FlockError {
  const error = toError(thrown) as Error & { code?: string; severity?: string; errors?: Error[] };
  const { code = "", severity } = error;
  const message = passwords.reduce(
    (text, password) => text.replaceAll(password, "***"),
    error.message || error.errors?.[0]?.message || code,
  );
  if (code === NEWER_FORMAT) {
    return badFormat(
      `A newer release, or one with another major version of pg-boss, has migrated the board ${boardName}, so this process no longer writes to it. Upgrade it to match.`,
    );
  }
  const advice = severity ? ADVICE[code] : driverAdvice;
  const text = `The board ${boardName} failed: ${message}.${advice ? ` ${advice}` : ""}`;
  return new FlockError("store_failed", text, {
    cause: Object.assign(new Error(message), { code }),
    retryable: !severity || TRANSIENT_CODES.test(code),
  });
}

/** Whether a transaction failed because its assumed read set was wrong. */
export function isWrongAssumption(error: unknown): boolean {
  return codeOf(error) === WRONG_ASSUMPTION;
}

export function isLockTimeout(error: unknown): boolean {
  return codeOf(error) === LOCK_TIMEOUT;
}

function codeOf(error: unknown): string | undefined {
  return (error as { cause?: { code?: string } } | undefined)?.cause?.code;
}

export function closedError(): FlockError {
  return new FlockError(
    "closed",
    "This Postgres store is closed. Read before close(), or open it again with postgresStore().",
    { retryable: false },
  );
}

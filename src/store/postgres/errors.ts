import { FlockError, toError } from "../../board/errors.js";
import { badFormat } from "../errors.js";

/** Lost connections, a server that is stopping, starting, full or no longer the primary, and lost races. */
const PASSING = /^(08|57P0[1235]|25P03|25006|40001|40P01|53300|55P03)/;
/** What the function `expect` raises. */
const UNEXPECTED = "FL001";
/** What the function `expect_format` raises. */
const MIGRATED = "FL002";
const LOCK_TIMEOUT = "55P03";

const ADVICE: Record<string, string> = {
  "28P01": "Check the user and password.",
  "28000": "Check the user, sslmode and the server's pg_hba.conf.",
  "3D000": "Create the database, or correct its name.",
  "42501": "Grant the user CREATE on the database, or the use of both of the board's schemas.",
  [LOCK_TIMEOUT]: "An import, or another program, has held a lock on it for long.",
  "53100": "Free some space; what was written before is safe.",
};

/**
 * An error of the driver or the server, as one that names the board and the fix. It is `retryable`
 * if it may pass by itself. The cause is a copy: the driver's errors can hold the whole client.
 */
export function storeError(
  board: string,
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
  if (code === MIGRATED) {
    return badFormat(
      `A newer release has migrated the board ${board}, so this process no longer writes to it. Upgrade flock-agents.`,
    );
  }
  const advice = severity ? ADVICE[code] : driverAdvice;
  const text = `The board ${board} failed: ${message}.${advice ? ` ${advice}` : ""}`;
  return new FlockError("store_failed", text, {
    cause: Object.assign(new Error(message), { code }),
    retryable: !severity || PASSING.test(code),
  });
}

/** Whether a commit found the board other than it had assumed. */
export function wasUnexpected(error: unknown): boolean {
  return codeOf(error) === UNEXPECTED;
}

export function wasBlocked(error: unknown): boolean {
  return codeOf(error) === LOCK_TIMEOUT;
}

function codeOf(error: unknown): string | undefined {
  return (error as { cause?: { code?: string } } | undefined)?.cause?.code;
}

export function closed(): FlockError {
  return new FlockError(
    "closed",
    "This Postgres store is closed. Read before close(), or open it again with postgresStore().",
    { retryable: false },
  );
}

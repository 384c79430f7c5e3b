import { invalidArgument } from "./check.js";
import { show } from "./errors.js";

/**
 * Milliseconds, or a number with a unit: `"250ms"`, `"30s"`, `"5m"`, `"2h"`, `"30d"`. It may be
 * longer than the 24.8 days that `setTimeout` allows.
 */
export type Duration = number | `${number}${"ms" | "s" | "m" | "h" | "d"}`;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function toMillis(duration: Duration, subject: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(String(duration)) ?? [];
  const millis = typeof duration === "number" ? duration : Number(amount) * (UNITS[unit] ?? NaN);
  if (Number.isFinite(millis) && millis >= 0) return Math.ceil(millis);
  throw invalidArgument(
    `${subject} must be milliseconds or a duration such as "250ms", "30s", "5m", "2h" or "30d", not ${show(duration)}.`,
  );
}

export function toPositiveMillis(duration: Duration, subject: string): number {
  const millis = toMillis(duration, subject);
  if (millis === 0) throw invalidArgument(`${subject} must be longer than 0.`);
  return millis;
}

import { invalidArgument } from "../board/check.js";
import { show } from "../board/errors.js";

/** A variable's value. An empty one counts as not set. */
export function envText(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

/** `true` or `false` for the usual ways to write them, else the text. */
export function envSwitchOrText(name: string): boolean | string | undefined {
  const text = envText(name);
  if (/^(1|true|yes|on)$/i.test(text ?? "")) return true;
  return /^(0|false|no|off)$/i.test(text ?? "") ? false : text;
}

export function envSwitch(name: string): boolean | undefined {
  const value = envSwitchOrText(name);
  if (typeof value !== "string") return value;
  throw invalidArgument(`${name} must be true or false, not ${show(value)}.`);
}

export function envNumber(name: string, least = 0, most = Infinity): number | undefined {
  const text = envText(name);
  if (text === undefined) return undefined;
  const value = Number(text);
  if (Number.isFinite(value) && value >= least && value <= most) return value;
  const range = most === Infinity ? `of ${least} or more` : `from ${least} to ${most}`;
  throw invalidArgument(`${name} must be a number ${range}, not ${show(text)}.`);
}

/** A JSON array of strings, or names separated by commas. */
export function envList(name: string): string[] | undefined {
  const text = envText(name);
  if (!text?.startsWith("[")) return text?.split(",").flatMap((item) => item.trim() || []);
  try {
    const list: unknown[] = JSON.parse(text);
    if (list.every((item) => typeof item === "string")) return list;
  } catch {
    // Refused below.
  }
  throw invalidArgument(`${name} must be a list, as a,b or as ["a", "b"], not ${show(text)}.`);
}

import { isDeepStrictEqual } from "node:util";
import { isPlain } from "../../util/copy.js";
import type { Body } from "../wire/protocol.js";

/**
 * Adds a user's fields to a request. Lists are joined, so that `tools` leaves the agent's own in
 * place, except those that it defines anew. Objects are merged one level down, so that
 * `text: { verbosity }` leaves `text.format`. `replaced` names the values that could not be kept.
 */
export function addExtraBody(own: Body, extra: Body = {}): { body: Body; replaced: string[] } {
  const replaced: string[] = [];

  function combine(before: unknown, value: unknown, path: string[]): unknown {
    if (Array.isArray(before) && Array.isArray(value)) {
      const redefined =
        path[0] === "tools" ? value.flatMap((tool) => functionName(tool) ?? []) : [];
      const kept = before.filter((tool) => !redefined.includes(functionName(tool) ?? ""));
      if (kept.length < before.length) replaced.push(path.join("."));
      return [...kept, ...value];
    }
    if (isPlain(before) && isPlain(value) && path.length < 2) {
      const entries = Object.entries(value).map(([name, inner]) => [
        name,
        combine(before[name], inner, [...path, name]),
      ]);
      return { ...before, ...Object.fromEntries(entries) };
    }
    if (before !== undefined && !isDeepStrictEqual(before, value)) replaced.push(path.join("."));
    return value;
  }

  return { body: combine(own, extra, []) as Body, replaced };
}

/** The name of a tool that the library has to run, in any protocol's form. A hosted tool gives none. */
export function functionName(tool: unknown): string | undefined {
  const { type = "function", name, function: inner } = Object(tool);
  return type === "function" || type === "custom" ? (inner?.name ?? name) : undefined;
}

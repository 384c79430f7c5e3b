import type { ArtifactRow, RunRow, Shown } from "../report/data.js";
import { type Child, h } from "./dom.js";

/** In characters: how much of the text around a match an excerpt has. */
const BEFORE = 30;
const AFTER = 130;

/** Made at the first search, since most readers never search. */
const texts = new WeakMap<ArtifactRow | RunRow, string>();

/** Finds `search` as plain text, whatever its case and spacing. */
export function patternOf(search: string): RegExp {
  const escaped = search.trim().replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(escaped.replace(/\s+/g, " "), "i");
}

export function matches(row: ArtifactRow | RunRow, pattern: RegExp): boolean {
  return pattern.test(textOf(row));
}

/** The text around the artifact's first match, with the match marked. */
export function excerptOf(artifact: ArtifactRow, pattern: RegExp): Child {
  const text =
    textOf(artifact)
      .split("\n")
      .find((line) => pattern.test(line)) ?? "";
  const match = pattern.exec(text);
  if (!match) return undefined;
  const [start, end] = [match.index, match.index + match[0].length];
  return [
    start > BEFORE && "…",
    text.slice(Math.max(start - BEFORE, 0), start),
    h("mark", {}, match[0]),
    text.slice(end, end + AFTER),
  ];
}

/** One line for each part of the row, so that no match spans two parts. */
function textOf(row: ArtifactRow | RunRow): string {
  let text = texts.get(row);
  if (text === undefined) {
    const parts = "payload" in row ? artifactParts(row) : runParts(row);
    text = parts.map((part) => flatten(part ?? "").replace(/\s+/g, " ")).join("\n");
    texts.set(row, text);
  }
  return text;
}

function artifactParts({ payload, metadata, tags = [], type, seq, id }: ArtifactRow) {
  return [payload, metadata, [...tags], `${type} #${seq}`, id];
}

function runParts({ error, transcript = [], id }: RunRow) {
  return [error?.message, transcript.map(({ content }) => content), id];
}

function flatten(value: Shown): string {
  if (typeof value !== "object" || value === null) return String(value);
  if ("note" in value) return value.note;
  if (Array.isArray(value)) return value.map(flatten).join(", ");
  return value.fields.map(([name, field]) => `${name}: ${flatten(field)}`).join(", ");
}

import { plural, shorten } from "../format.js";
import type { ArtifactRow, Shown } from "../report/data.js";
import { type Child, h } from "./dom.js";

const PREVIEW = 160;
const OPEN_DEPTH = 3;
const TITLE_FIELD = /^(title|name|subject|path)$/i;

/** What a reader knows an artifact by: a field such as `title`, or else its first text. */
export function titleOf(artifact: ArtifactRow): string {
  const { type, seq, payload } = artifact;
  // A note, such as "left out of this report", tells no artifact from another.
  if (typeof payload === "object" && payload && "note" in payload) return `${type} #${seq}`;
  const texts = (entriesOf(payload) ?? []).flatMap(([name, value]) =>
    typeof value === "string" && value.trim() ? { name, value } : [],
  );
  const title = texts.find(({ name }) => TITLE_FIELD.test(name)) ?? texts[0];
  if (!title || type === "WorkflowError") return previewOf(artifact);
  return shorten(title.value, PREVIEW).replace(/\s+/g, " ");
}

/** The first values of an artifact's payload, in one line. */
export function previewOf({ type, payload, isDamaged }: ArtifactRow): string {
  if (isDamaged) return "(damaged: cannot be read)";
  const message =
    type === "WorkflowError" && entriesOf(payload)?.find(([key]) => key === "message");
  const value = message ? message[1] : payload;
  const words = (each: Shown, depth: number): string => {
    if (typeof each !== "object" || each === null) return String(each).slice(0, PREVIEW);
    if ("note" in each) return each.note;
    if (Array.isArray(each)) return plural(each.length, "item");
    if (depth > 0) return "{…}";
    return each.fields
      .slice(0, 8)
      .map(([name, field]) => `${name}: ${words(field, depth + 1)}`)
      .join(", ");
  };
  return shorten(words(value, 0).replace(/\s+/g, " "), PREVIEW);
}

/** A payload as a tree that folds. */
export function payloadTree(value: Shown): HTMLElement {
  const entries = entriesOf(value);
  return h("div", { class: "tree" }, entries?.length ? branches(entries, 1) : leaf(value));
}

function entriesOf(value: Shown): [string, Shown][] | undefined {
  if (Array.isArray(value)) return value.map((item, index) => [String(index), item]);
  return typeof value === "object" && value && "fields" in value ? value.fields : undefined;
}

function branches(entries: [string, Shown][], depth: number): Child {
  return entries.map(([name, value]) => {
    const key = h("span", { class: "key" }, `${name}: `);
    const inner = entriesOf(value);
    if (!inner?.length) return h("div", {}, key, leaf(value));
    const size = plural(inner.length, Array.isArray(value) ? "item" : "field");
    return h(
      "details",
      { open: depth < OPEN_DEPTH },
      h("summary", {}, key, h("span", { class: "muted" }, size)),
      branches(inner, depth + 1),
    );
  });
}

function leaf(value: Shown): HTMLElement {
  if (typeof value === "string") {
    if (value.includes("\n")) return h("pre", {}, value);
    return h("span", { class: "text" }, `"${value}"`);
  }
  if (typeof value !== "object" || value === null)
    return h("span", { class: "literal" }, String(value));
  const text = "note" in value ? value.note : Array.isArray(value) ? "[]" : "{}";
  return h("span", { class: "muted" }, text);
}

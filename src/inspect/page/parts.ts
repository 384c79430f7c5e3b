import { formatCount, formatDuration } from "../format.js";
import type { RunRow } from "../report/data.js";
import { artifactById } from "./board.js";
import { type Child, h } from "./dom.js";
import { previewOf } from "./payload.js";
import { openArtifact, openRun } from "./state.js";

export const NOTHING = "–";

export function card(title: string, aside: Child, ...content: Child[]): HTMLElement {
  const header = h("header", {}, h("h2", {}, title), h("span", { class: "muted" }, aside));
  return h("section", { class: "card", "aria-label": title }, header, content);
}

export function empty(text: string): HTMLElement {
  return h("p", { class: "empty" }, text);
}

export function link(onclick: () => void, ...content: Child[]): HTMLElement {
  return h("button", { type: "button", class: "link", onclick }, content);
}

export function badge(status: string, text = status): HTMLElement {
  return h("span", { class: `badge ${status}` }, text);
}

export function runLink({ id, agent }: RunRow): HTMLElement {
  return link(() => openRun(id), agent);
}

export function artifactLink(id: string): HTMLElement {
  const artifact = artifactById.get(id);
  if (!artifact) return h("span", { class: "muted", title: id }, "not in this report");
  return link(() => openArtifact(id), `${artifact.type} #${artifact.seq}`);
}

/** A link to an artifact, with a glimpse of its payload. */
export function artifactLine(id: string): HTMLElement {
  const artifact = artifactById.get(id);
  const preview = artifact && h("span", { class: "muted" }, previewOf(artifact));
  return h("div", { class: "clip" }, artifactLink(id), " ", preview);
}

/** The first few artifacts, and a count of the rest. */
export function artifactList(ids: readonly string[], most: number): HTMLElement {
  const rest = ids.length - most;
  return h(
    "div",
    {},
    ids.length === 0 ? NOTHING : ids.slice(0, most).map(artifactLine),
    rest > 0 && h("div", { class: "muted" }, `and ${formatCount(rest)} more`),
  );
}

export function latency(ms: number | undefined): string {
  return ms === undefined ? NOTHING : ms === 0 ? "<1 ms" : formatDuration(ms);
}

export function percent(share: number): string {
  return `${share * 100}%`;
}

/** Local time as a `datetime-local` field wants it. */
export function localTime(time: number): string {
  const offset = new Date(time).getTimezoneOffset() * 60_000;
  return new Date(time - offset).toJSON()?.slice(0, -1) ?? "";
}

export function timestamp(time: number): string {
  return localTime(time).replace("T", " ");
}

import { formatDuration, plural } from "../../format.js";
import type { RunRow } from "../../report/data.js";
import { artifactsOf } from "../board.js";
import { type Child, h } from "../dom.js";
import { durationOf, hasFailed, spanOf } from "../figures.js";
import { card, empty, latency, timestamp } from "../parts.js";
import { previewOf } from "../payload.js";
import type { Scope } from "../scope.js";
import { go, openRun, type State } from "../state.js";
import { paged } from "../table.js";

type Span = { from: number; to: number };

const SLICES = 48;

export function timelineView(scope: Scope, state: State): Child {
  const runs = scope.runs.filter(({ start }) => start !== undefined);
  const whole = spanOf(runs);
  if (!whole) return card("Timeline", undefined, empty("No run matches."));
  const from = Math.max(whole.from, Number(state.from ?? 0));
  const span = { from, to: Math.max(Math.min(whole.to, Number(state.to ?? Infinity)), from + 1) };
  const rows = h("ol", { class: "waterfall" });
  const more = paged(runs, rows, (run) => h("li", {}, row(run, span)));
  return card(
    "Timeline",
    `${plural(runs.length, "run")} from ${timestamp(span.from)}`,
    h(
      "div",
      { class: "lane" },
      h("span", { class: "muted" }, "Runs under way. Choose a column to zoom in."),
      activity(runs, span),
    ),
    h("div", { class: "lane" }, h("span"), axis(span)),
    rows,
    more,
  );
}

function activity(runs: readonly RunRow[], { from, to }: Span): HTMLElement {
  const width = Math.ceil((to - from) / SLICES);
  const slices = Array.from({ length: Math.ceil((to - from) / width) }, (_, index) => {
    const [begin, finish] = [from + index * width, from + (index + 1) * width];
    const last = finish >= to ? to : finish - 1;
    const active = runs.filter(({ start = 0, end = start }) => start <= last && end >= begin);
    return { begin, last, count: active.length, failed: active.filter(hasFailed).length };
  });
  const peak = Math.max(...slices.map(({ count }) => count));
  const columns = slices.map(({ begin, last, count, failed }) => {
    const title = `${plural(count, "run")}, ${failed} failed, from ${timestamp(begin)}`;
    const part = (status: string, size: number) =>
      size > 0 && h("i", { class: status, style: { height: percent(size / peak) } });
    return h(
      "button",
      {
        type: "button",
        title,
        disabled: count === 0,
        style: { "flex-grow": String(Math.min(width, to - begin)) },
        onclick: () => go({ from: String(begin), to: String(last) }),
      },
      part("failed", failed),
      part("completed", count - failed),
    );
  });
  return h("div", { class: "activity" }, columns);
}

function axis({ from, to }: Span): HTMLElement {
  const tick = (share: number) => h("span", {}, h("span", {}, formatDuration((to - from) * share)));
  return h("div", { class: "axis muted" }, [0, 0.25, 0.5, 0.75, 1].map(tick));
}

function row(run: RunRow, { from, to }: Span): HTMLElement {
  const duration = durationOf(run);
  const { start = from, end = start } = run;
  const share = (time: number) => Math.min(Math.max((time - from) / (to - from), 0), 1);
  const style = { "--start": percent(share(start)), width: percent(share(end) - share(start)) };
  const outcome = run.status === "completed" ? latency(duration) : run.status;
  return h(
    "button",
    { type: "button", class: "lane", onclick: () => openRun(run.id) },
    h("span", { class: "clip muted" }, h("b", {}, run.agent), ` ${subjectOf(run)}`),
    h("span", { class: "track" }, h("i", { class: run.status, style })),
    h("span", { class: `number ${hasFailed(run) ? "failed" : "muted"}` }, outcome),
  );
}

function subjectOf({ inputs, trigger }: RunRow): string {
  if (/^(batch|gather)/.test(trigger)) return plural(inputs.length, "input");
  const [first] = artifactsOf(inputs);
  return first ? previewOf(first) : trigger;
}

function percent(share: number): string {
  return `${share * 100}%`;
}

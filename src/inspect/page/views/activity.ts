import { plural } from "../../format.js";
import type { RunRow } from "../../report/data.js";
import { type Child, h } from "../dom.js";
import { hasFailed, type Span } from "../figures.js";
import { percent, timestamp } from "../parts.js";
import { go } from "../state.js";

const SLICES = 48;

/** How many runs were under way in each slice of time, as columns that zoom in. */
export function zoomingActivity(runs: readonly RunRow[], span: Span): HTMLElement {
  const columns = slicesOf(runs, span).map(({ begin, last, count, failed, style, bars }) =>
    h(
      "button",
      {
        type: "button",
        title: `${plural(count, "run")}, ${failed} failed, from ${timestamp(begin)}`,
        disabled: count === 0,
        style,
        onclick: () => go({ from: String(begin), to: String(last) }),
      },
      bars,
    ),
  );
  return h("div", { class: "activity" }, columns);
}

/** The same picture with no buttons, to stand inside one. */
export function activity(runs: readonly RunRow[], span: Span): HTMLElement {
  const columns = slicesOf(runs, span).map(({ style, bars }) => h("span", { style }, bars));
  return h("span", { class: "activity" }, columns);
}

function slicesOf(runs: readonly RunRow[], { from, to }: Span) {
  const width = Math.ceil((to - from) / SLICES);
  const slices = Array.from({ length: Math.ceil((to - from) / width) }, (_, index) => {
    const [begin, finish] = [from + index * width, from + (index + 1) * width];
    const last = finish >= to ? to : finish - 1;
    const active = runs.filter(({ start = 0, end = start }) => start <= last && end >= begin);
    return { begin, last, count: active.length, failed: active.filter(hasFailed).length };
  });
  const peak = Math.max(...slices.map(({ count }) => count));
  const bar = (status: string, size: number): Child =>
    size > 0 && h("i", { class: status, style: { height: percent(size / peak) } });
  return slices.map((slice) => ({
    ...slice,
    style: { "flex-grow": String(Math.min(width, to - slice.begin)) },
    bars: [bar("failed", slice.failed), bar("completed", slice.count - slice.failed)],
  }));
}

import { formatCount, formatDuration, plural } from "../../format.js";
import type { RunRow } from "../../report/data.js";
import { artifactsOf, groupBy } from "../board.js";
import { type Child, h } from "../dom.js";
import { durationOf, hasFailed, type Span, spanOf } from "../figures.js";
import { card, empty, latency, percent, timestamp } from "../parts.js";
import { titleOf } from "../payload.js";
import type { Scope } from "../scope.js";
import { go, openRun, type State } from "../state.js";
import { paged } from "../table.js";
import { activity, zoomingActivity } from "./activity.js";

/** Past this many, a list in order of time shows only the first moments. */
const MOST_IN_ORDER = 50;
const FIRST_AGENTS = 12;
const FIRST_RUNS = 15;

export function timelineView(scope: Scope, state: State): Child {
  const runs = scope.runs.filter(({ start }) => start !== undefined);
  const whole = spanOf(runs);
  if (!whole) return card("Timeline", undefined, empty("No run matches."));
  const from = Math.max(whole.from, Number(state.from ?? 0));
  const span = { from, to: Math.max(Math.min(whole.to, Number(state.to ?? Infinity)), from + 1) };
  return card(
    "Timeline",
    `${plural(runs.length, "run")} from ${timestamp(span.from)}`,
    h(
      "div",
      { class: "lane" },
      h("span", { class: "muted" }, "Runs under way. Choose a column to zoom in."),
      zoomingActivity(runs, span),
    ),
    h("div", { class: "lane" }, h("span"), axis(span)),
    runs.length > MOST_IN_ORDER ? digest(runs, span) : lanes(runs, (run) => row(run, span)),
  );
}

/** When each agent worked, and the runs that are worth a look. */
function digest(runs: readonly RunRow[], span: Span): Child {
  const agents = [...groupBy(runs, ({ agent }) => [agent])];
  const notable = runs.toSorted(
    (a, b) =>
      Number(hasFailed(b)) - Number(hasFailed(a)) || (durationOf(b) ?? 0) - (durationOf(a) ?? 0),
  );
  return [
    agents.length > 1 && [
      h("h3", {}, "By agent"),
      lanes(agents, ([agent, own]) => agentRow(agent, own, span), FIRST_AGENTS),
    ],
    h("h3", {}, runs.some(hasFailed) ? "Failed runs, then the slowest" : "Slowest runs"),
    lanes(notable, (run) => row(run, span), FIRST_RUNS),
  ];
}

function lanes<Item>(items: readonly Item[], lane: (item: Item) => Child, first?: number): Child {
  const list = h("ol", { class: "waterfall" });
  return [list, paged(items, list, (item) => h("li", {}, lane(item)), first)];
}

function agentRow(agent: string, runs: readonly RunRow[], span: Span): HTMLElement {
  const failed = runs.filter(hasFailed).length;
  return h(
    "button",
    { type: "button", class: "lane", onclick: () => go({ agent }) },
    h(
      "span",
      { class: "clip muted" },
      h("b", {}, agent),
      ` ${plural(runs.length, "run")}`,
      failed > 0 && [" · ", h("span", { class: "failed" }, `${formatCount(failed)} failed`)],
    ),
    activity(runs, span),
  );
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
  if (trigger.startsWith("batch")) return plural(inputs.length, "input");
  const [first] = artifactsOf(inputs);
  return first ? titleOf(first) : trigger;
}

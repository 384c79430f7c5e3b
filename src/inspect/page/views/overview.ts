import { formatCount, formatDuration } from "../../format.js";
import { data, groupBy } from "../board.js";
import { type Child, h } from "../dom.js";
import { figuresOf, spanOf } from "../figures.js";
import { card, empty, latency, link, NOTHING } from "../parts.js";
import type { Scope } from "../scope.js";
import { go, type State } from "../state.js";
import { table } from "../table.js";
import { type AgentFigures, agentGraph } from "./agent-graph.js";

export function overview(scope: Scope, state: State): Child {
  const runs = groupBy(scope.runs, ({ agent }) => [agent]);
  const waits = groupBy(scope.waits, ({ agent }) => [agent]);
  const agents = data.agents.map((name) => ({
    name,
    ...figuresOf(runs.get(name) ?? []),
    waiting: waits.get(name)?.length ?? 0,
  }));
  const span = spanOf(scope.runs);
  const spanMs = span && span.to - span.from;
  return [
    totals(scope),
    legend(scope),
    data.warnings.map((warning) => h("p", { class: "notice" }, warning)),
    card("Graph", "Choose a type to filter by it", agentGraph(scope, agents, state)),
    card(
      "Agents",
      spanMs !== undefined && `Rates are over ${formatDuration(spanMs)}`,
      agents.length > 0 ? agentTable(agents, spanMs) : empty("There are no agents."),
    ),
  ];
}

function totals(scope: Scope): HTMLElement {
  const { ended, failed, queued, tokens, cost = NOTHING } = figuresOf(scope.runs);
  const tile = (name: string, value: number | string, tone = "") =>
    h(
      "div",
      { class: value ? tone : undefined },
      h("dt", {}, name),
      h("dd", {}, typeof value === "number" ? formatCount(value) : value),
    );
  return h(
    "dl",
    { class: "totals" },
    tile("Workflows", new Set(scope.artifacts.map(({ workflow }) => workflow)).size),
    tile("Artifacts", scope.artifacts.length),
    tile("Runs", ended),
    tile("Queued", queued),
    tile("Waiting", scope.waits.length, "waiting"),
    tile("Failed", failed, "failed"),
    tile("Tokens", tokens ?? NOTHING),
    tile("Cost", cost),
  );
}

/** Explains the marks that the figures have, if any. */
function legend({ runs }: Scope): Child {
  const { tokens, cost } = figuresOf(runs);
  const lines = [
    tokens?.startsWith("~") && "~ includes estimates for calls whose usage was not reported.",
    cost?.startsWith("≥") && "≥ leaves out runs on a model that has no price.",
  ].filter(Boolean);
  return lines.length > 0 && h("p", { class: "remark" }, lines.join(" "));
}

function agentTable(agents: readonly AgentFigures[], spanMs: number | undefined): Child {
  const number = (title: string, cell: (agent: AgentFigures) => Child) =>
    ({ title, cell, kind: "number" }) as const;
  return table(agents, [
    { title: "Agent", cell: ({ name }) => link(() => go({ view: "timeline", agent: name }), name) },
    number("Runs", ({ ended }) => formatCount(ended)),
    number("Rate", ({ ended }) => (ended && spanMs ? rate(ended / spanMs) : NOTHING)),
    number("Errors", ({ failed, ended }) => {
      const share = `${Number(((100 * failed) / ended).toPrecision(2))}%`;
      return failed ? h("span", { class: "failed" }, `${formatCount(failed)} (${share})`) : "0";
    }),
    number("Waiting", ({ waiting }) => formatCount(waiting)),
    number("Median", ({ p50 }) => latency(p50)),
    number("p95", ({ p95 }) => latency(p95)),
    number("Tokens", ({ tokens }) => tokens ?? NOTHING),
    number("Cost", ({ cost }) => cost ?? NOTHING),
  ]);
}

function rate(perMs: number): string {
  const units = Object.entries({ s: 1000, min: 60_000, h: 3_600_000 });
  const [unit, ms] = units.find(([, ms]) => perMs * ms >= 1) ?? ["day", 86_400_000];
  return `${formatCount(Number((perMs * ms).toPrecision(3)))}/${unit}`;
}

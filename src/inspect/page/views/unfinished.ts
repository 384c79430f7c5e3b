import { formatCount } from "../../format.js";
import type { DropRow, RunRow, WaitRow } from "../../report/data.js";
import { type Child, h } from "../dom.js";
import { artifactList, badge, card, empty, NOTHING, runLink, timestamp } from "../parts.js";
import type { Scope } from "../scope.js";
import { table } from "../table.js";

const MOST_INPUTS = 3;
/** Short, so that a long list does not hide the next one. */
const FIRST_PAGE = 10;

export function unfinishedView({ runs, waits, drops }: Scope): Child {
  const failed = runs.filter(({ status }) => status === "failed").reverse();
  const queued = runs.filter(({ status }) => status === "queued");
  const section = (title: string, count: number, content: () => Child, none: string) =>
    card(title, formatCount(count), count > 0 ? content() : empty(none));
  return [
    section("Failed", failed.length, () => runTable(failed), "There are no dead letters."),
    section("Waiting", waits.length, () => waitTable(waits), "Nothing waits."),
    queued.length > 0 && card("Queued or running", formatCount(queued.length), runTable(queued)),
    section("Dropped", drops.length, () => dropTable(drops.toReversed()), "Nothing was dropped."),
  ];
}

export function waitTable(waits: readonly WaitRow[]): Child {
  return table(
    waits,
    [
      { title: "Agent", cell: ({ agent }) => agent },
      {
        title: "Waits for",
        cell: ({ awaits }) => h("div", { class: "waiting awaits" }, awaits),
      },
      { title: "Has", kind: "wide", cell: ({ artifacts }) => artifactList(artifacts, MOST_INPUTS) },
      { title: "Until", kind: "number", cell: ({ until }) => (until ? timestamp(until) : NOTHING) },
    ],
    FIRST_PAGE,
  );
}

function runTable(runs: readonly RunRow[]): Child {
  return table(
    runs,
    [
      { title: "Agent", cell: runLink },
      {
        title: "Error",
        kind: "wide",
        cell: ({ error }) => (error ? h("span", { class: "message" }, error.message) : NOTHING),
      },
      { title: "Inputs", kind: "wide", cell: ({ inputs }) => artifactList(inputs, MOST_INPUTS) },
      { title: "Attempts", kind: "number", cell: ({ attempts }) => String(attempts) },
      { title: "Ended", kind: "number", cell: ({ end }) => (end ? timestamp(end) : NOTHING) },
    ],
    FIRST_PAGE,
  );
}

function dropTable(drops: readonly DropRow[]): Child {
  return table(
    drops,
    [
      { title: "Agent", cell: ({ agent }) => agent },
      { title: "Artifact", kind: "wide", cell: ({ artifact }) => artifactList([artifact], 1) },
      { title: "Reason", cell: ({ reason }) => badge("dropped", reason) },
    ],
    FIRST_PAGE,
  );
}

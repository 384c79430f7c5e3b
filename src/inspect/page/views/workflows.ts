import { plural } from "../../format.js";
import { artifactsOf, artifactsOfWorkflow, data } from "../board.js";
import { type Child, h, setChildren } from "../dom.js";
import { badge, card, empty } from "../parts.js";
import { titleOf } from "../payload.js";
import type { Scope } from "../scope.js";
import { currentState, go } from "../state.js";
import { paged } from "../table.js";
import { lineage } from "./lineage.js";

/** An id that the application chose, such as "order-17", is a workflow's best title. A UUID is not. */
const GENERATED_ID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Each workflow that is not done, with the worst of what holds it up. */
const troubles = new Map<string, string>();
const mark = (status: string, rows: readonly { workflow: string }[]) => {
  for (const { workflow } of rows) troubles.set(workflow, status);
};
for (const wait of data.waits) mark("waiting", artifactsOf(wait.artifacts));
for (const status of ["queued", "failed"])
  for (const run of data.runs)
    if (run.status === status) mark(status, [run, ...artifactsOf(run.inputs)]);

/** The list stays as it is when another workflow is chosen: a "choose" event redraws the lineage alone. */
export function workflowsView(scope: Scope): Child {
  const ids = [...new Set(scope.artifacts.map(({ workflow }) => workflow))].reverse();
  if (ids.length === 0) return card("Workflows", undefined, empty("No workflow matches."));
  const list = h("ul");
  const more = paged(ids, list, item);
  const shown = h("div");
  let chosen: string | undefined;
  const choose = () => {
    const id = currentState().lineage ?? (ids[0] as string);
    if (id === chosen) return;
    chosen = id;
    for (const button of list.querySelectorAll("button"))
      button.ariaCurrent = button.value === id ? "true" : null;
    setChildren(shown, lineage(id));
  };
  const count = `${plural(ids.length, "workflow")}, newest first`;
  const chooser = card("Workflows", count, h("div", { class: "chooser" }, list, more));
  const view = h("div", { class: "workflows" }, chooser, shown);
  view.addEventListener("choose", choose);
  choose();
  return view;
}

function item(id: string): HTMLElement {
  const artifacts = artifactsOfWorkflow.get(id) ?? [];
  const [first] = artifacts;
  const trouble = troubles.get(id);
  const subject = first ? titleOf(first) : "";
  const isNamed = !GENERATED_ID.test(id);
  const button = h(
    "button",
    { type: "button", value: id, title: id, onclick: () => go({ lineage: id }) },
    h("b", { class: "clip" }, isNamed ? id : subject || id),
    h("small", { class: "muted clip" }, first?.type, isNamed && `: ${subject}`),
    trouble ? badge(trouble) : h("small", { class: "muted" }, plural(artifacts.length, "artifact")),
  );
  return h("li", {}, button);
}

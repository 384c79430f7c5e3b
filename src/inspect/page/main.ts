import { formatCount } from "../format.js";
import { data } from "./board.js";
import { details } from "./details.js";
import { h, setChildren } from "./dom.js";
import { filters } from "./filters.js";
import { timestamp } from "./parts.js";
import { scopeOf } from "./scope.js";
import { closeDetails, currentState, go, type State } from "./state.js";
import { themeButton } from "./theme.js";
import { artifactsView } from "./views/artifacts.js";
import { overview } from "./views/overview.js";
import { timelineView } from "./views/timeline.js";
import { unfinishedView } from "./views/unfinished.js";
import { workflowsView } from "./views/workflows.js";

const VIEWS = [
  { id: "overview", title: "Overview", render: overview },
  { id: "workflows", title: "Workflows", render: workflowsView },
  { id: "timeline", title: "Timeline", render: timelineView },
  { id: "unfinished", title: "Waiting and failed", render: unfinishedView },
  { id: "artifacts", title: "Artifacts", render: artifactsView },
] as const;

const trouble = h("span", { class: "badge waiting" });
const tabs = VIEWS.map(({ id, title }) =>
  h("button", { type: "button", onclick: () => go({ view: id }) }, title, [
    id === "unfinished" && trouble,
  ]),
);
const filterBar = filters();
const main = h("main", { tabindex: -1 });
const panel = h("aside", { "aria-label": "Details", tabindex: -1, hidden: true });
const drawn = { view: "", panel: "" };
let opener: Element | null = null;

function drawView(state: State): void {
  const view = VIEWS.find(({ id }) => id === state.view) ?? VIEWS[0];
  const scope = scopeOf(state);
  const open = scope.waits.length + scope.runs.filter(({ status }) => status === "failed").length;
  trouble.textContent = formatCount(open);
  trouble.hidden = open === 0;
  tabs.forEach((tab, index) => {
    tab.ariaCurrent = VIEWS[index] === view ? "page" : null;
  });
  filterBar.show(state);
  const hadFocus = main.contains(document.activeElement);
  setChildren(main, view.render(scope, state));
  if (hadFocus) main.focus({ preventScroll: true });
}

function drawPanel(state: State): void {
  const content = details(state);
  if (!panel.contains(document.activeElement)) opener = document.activeElement;
  const wasOpen = !panel.hidden;
  setChildren(panel, content);
  panel.hidden = !content;
  if (content) panel.focus();
  else if (wasOpen && opener instanceof HTMLElement) opener.focus({ preventScroll: true });
}

/** Draws only what has changed, so that opening an artifact keeps the list behind it as it is. */
function draw(): void {
  const state = currentState();
  const { artifact, run, lineage, ...rest } = state;
  const wanted = { view: JSON.stringify(rest), panel: JSON.stringify({ artifact, run }) };
  if (wanted.view !== drawn.view) drawView(state);
  else main.querySelector(".workflows")?.dispatchEvent(new Event("choose"));
  if (wanted.panel !== drawn.panel) drawPanel(state);
  Object.assign(drawn, wanted);
}

document.body.append(
  h(
    "header",
    { class: "top" },
    h("h1", {}, data.title),
    h("span", { class: "muted" }, timestamp(data.createdAt).slice(0, -4)),
    themeButton(),
    h("nav", { "aria-label": "Views" }, tabs),
  ),
  filterBar.element,
  ...data.notices.map((notice) => h("p", { class: "notice", role: "note" }, notice)),
  main,
  panel,
);
addEventListener("hashchange", draw);
addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (key === "Escape" && !panel.hidden) closeDetails();
  const typing = target instanceof Element && target.matches("input, select");
  const view = VIEWS[Number(key) - 1];
  if (view && !(typing || ctrlKey || metaKey || altKey)) go({ view: view.id });
});
draw();

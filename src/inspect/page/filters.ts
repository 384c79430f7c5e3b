import { artifactsOfWorkflow, data, lastActivity } from "./board.js";
import { type Child, h } from "./dom.js";
import { localTime } from "./parts.js";
import { titleOf } from "./payload.js";
import { currentState, FILTERS, go, type State } from "./state.js";

/** Any workflow can be typed in; this many of the newest are offered. */
const SUGGESTED = 500;
const PERIODS = { minute: 60_000, "10 minutes": 600_000, hour: 3_600_000, day: 86_400_000 };

/** The filter bar. It is built once, so that a field keeps its focus, and `show` brings it up to date. */
export function filters(): { element: HTMLElement; show(state: State): void } {
  const search = h("input", {
    type: "search",
    placeholder: "Payloads and errors",
    // Back undoes a search, not each of its letters.
    oninput: () =>
      go({ search: search.value, lineage: undefined }, { replace: Boolean(currentState().search) }),
  });
  const workflow = h("input", {
    type: "search",
    list: "workflows",
    placeholder: "All workflows",
    onchange: () => go({ workflow: workflow.value, lineage: undefined }),
  });
  const suggestions = [...artifactsOfWorkflow]
    .slice(-SUGGESTED)
    .reverse()
    .map(([id, [first]]) => option(id, first ? `${first.type} ${titleOf(first)}` : ""));

  const agent = h(
    "select",
    { onchange: () => go({ agent: agent.value }) },
    option("", "All agents"),
    data.agents.toSorted().map((name) => option(name, name)),
  );

  const types = new Set([
    ...data.artifacts.map(({ type }) => type),
    ...data.graph.nodes.filter(({ kind }) => kind === "type").map(({ name }) => name),
  ]);
  const type = h(
    "select",
    { onchange: () => go({ type: type.value }) },
    option("", "All types"),
    [...types].sort().map((name) => option(name, name)),
  );

  const starts = Object.values(PERIODS).map((ms) => String(lastActivity - ms));
  const choosePeriod = () => {
    if (period.value !== "range") return go({ from: period.value, to: undefined });
    go({ from: String(data.artifacts[0]?.at ?? lastActivity), to: String(lastActivity) });
  };
  const period = h(
    "select",
    { onchange: choosePeriod },
    option("", "All time"),
    Object.keys(PERIODS).map((name, index) => option(starts[index] ?? "", `Last ${name} of work`)),
    option("range", "From … to …"),
  );
  const moment = (key: "from" | "to") => {
    const onchange = () => go({ [key]: input.value && String(new Date(input.value).getTime()) });
    const input = h("input", { type: "datetime-local", step: "0.001", onchange });
    return input;
  };
  const moments = { from: moment("from"), to: moment("to") };
  const range = h("div", { class: "range" }, field("From", moments.from), field("To", moments.to));

  const onclick = () => {
    go(Object.fromEntries(FILTERS.map((key) => [key, undefined])));
    search.focus();
  };
  const clear = h("button", { type: "button", class: "plain", onclick }, "Clear filters");

  return {
    element: h(
      "search",
      { class: "filters" },
      field("Search", search),
      field("Workflow", workflow),
      h("datalist", { id: "workflows" }, suggestions),
      field("Agent", agent),
      field("Type", type),
      field("Time", period),
      range,
      clear,
    ),
    show(state) {
      const { from = "", to } = state;
      search.value = state.search ?? "";
      agent.value = state.agent ?? "";
      workflow.value = state.workflow ?? "";
      type.value = state.type ?? "";
      period.value = !to && ["", ...starts].includes(from) ? from : "range";
      range.hidden = period.value !== "range";
      for (const key of ["from", "to"] as const)
        if (document.activeElement !== moments[key])
          moments[key].value = localTime(Number(state[key]));
      clear.hidden = !FILTERS.some((key) => state[key]);
    },
  };
}

function field(name: string, control: HTMLElement): Child {
  control.setAttribute("aria-label", name);
  return h("label", {}, h("span", {}, name), control);
}

function option(value: string, text: string): HTMLElement {
  return h("option", { value }, text);
}

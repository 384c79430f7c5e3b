import { formatCount, plural } from "../../format.js";
import { data, groupBy } from "../board.js";
import { diagram, placed } from "../diagram.js";
import { type Child, h } from "../dom.js";
import type { figuresOf } from "../figures.js";
import { empty } from "../parts.js";
import type { Scope } from "../scope.js";
import { go, type State } from "../state.js";

export type AgentFigures = ReturnType<typeof figuresOf> & { name: string; waiting: number };

export function agentGraph(scope: Scope, agents: readonly AgentFigures[], state: State): Child {
  const { nodes, edges } = data.graph;
  if (nodes.length === 0) {
    const blank = data.agents.length + data.artifacts.length === 0;
    return empty(blank ? "The board is empty." : "The graph is too large to draw.");
  }
  const artifacts = groupBy(scope.artifacts, ({ type }) => [type]);
  const figures = new Map(agents.map((agent) => [agent.name, agent]));
  const boxes = nodes
    .toSorted((a, b) => a.x - b.x || a.y - b.y)
    .map((node) => {
      const { name, notes, description } = node;
      const common = {
        style: placed(node),
        title: [name, description, ...notes].filter(Boolean).join("\n"),
      };
      if (node.kind === "agent") {
        return h(
          "div",
          { ...common, class: "box agent" },
          h("b", {}, name),
          notes.map((note) => h("small", { class: "muted" }, note)),
          countsOf(figures.get(name)),
        );
      }
      const chosen = state.type === name;
      const onclick = () => go({ type: chosen ? undefined : name });
      return h(
        "button",
        { ...common, type: "button", class: "pill", "aria-pressed": String(chosen), onclick },
        h("span", { class: "clip" }, name),
        h("b", {}, formatCount(artifacts.get(name)?.length ?? 0)),
      );
    });
  return diagram(data.graph, edges, boxes);
}

function countsOf({ ended = 0, failed = 0, waiting = 0 }: Partial<AgentFigures> = {}): Child {
  return h(
    "small",
    {},
    plural(ended, "run"),
    failed > 0 && [" · ", h("span", { class: "failed" }, `${formatCount(failed)} failed`)],
    waiting > 0 && [" · ", h("span", { class: "waiting" }, `${formatCount(waiting)} waiting`)],
  );
}

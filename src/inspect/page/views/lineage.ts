import { formatCount, plural } from "../../format.js";
import type { ArtifactRow, RunRow } from "../../report/data.js";
import { artifactsOf, artifactsOfWorkflow, childrenOf } from "../board.js";
import { diagram, placed } from "../diagram.js";
import { type Child, h } from "../dom.js";
import { durationOf, figuresOf } from "../figures.js";
import { artifactList, badge, card, empty, latency, NOTHING, runLink } from "../parts.js";
import { previewOf } from "../payload.js";
import { scopeOf } from "../scope.js";
import { openArtifact } from "../state.js";
import { table } from "../table.js";
import { layOutLineage } from "./lineage-layout.js";
import { waitTable } from "./unfinished.js";

const MOST_BOXES = 300;
/** A batch can have thousands of inputs from other workflows. */
const MOST_NEIGHBOURS = 4;

/** One workflow whole, whatever the filters: its artifacts, waits and runs. */
export function lineage(workflow: string): Child {
  const all = artifactsOfWorkflow.get(workflow) ?? [];
  const own = firstBranches(all);
  const foreign = (artifacts: readonly ArtifactRow[]) =>
    [...new Set(artifacts)].filter((artifact) => artifact.workflow !== workflow);
  const before = foreign(artifactsOf([...new Set(own.map(({ parents }) => parents))].flat()));
  const after = foreign(childrenOf(own.map(({ id }) => id)));
  const neighbours = new Set([before, after].flatMap((side) => side.slice(0, MOST_NEIGHBOURS)));
  const { size, edges, boxes } = layOutLineage(
    [...own, ...neighbours].sort((a, b) => a.seq - b.seq),
  );
  const drawn = boxes.map(({ step, ...place }) => box(step, placed(place), neighbours.has(step)));
  const linked = new Set([...before, ...after]).size;
  const remarks = [
    all.length > own.length && `The first ${MOST_BOXES} of ${formatCount(all.length)} are drawn.`,
    linked > 0 &&
      `Dashed: ${neighbours.size} of ${plural(linked, "artifact")} that other workflows share with this one.`,
  ].filter(Boolean);
  const { runs, waits } = scopeOf({ workflow });
  return [
    card(
      "Lineage",
      h("code", {}, workflow),
      own.length > 0 ? diagram(size, edges, drawn) : empty("It has no artifact in this report."),
      remarks.length > 0 && h("p", { class: "remark muted" }, remarks.join(" ")),
    ),
    waits.length > 0 && card("Waiting", undefined, waitTable(waits)),
    runs.length > 0 && card("Runs", figuresOf(runs).cost, runTable(runs)),
  ];
}

/** Depth first, so that a wide fan-out shows some branches whole, and not only the start of each. */
function firstBranches(all: readonly ArtifactRow[]): ArtifactRow[] {
  const chosen = new Set<ArtifactRow>();
  const visit = (artifact: ArtifactRow) => {
    if (chosen.size === MOST_BOXES || chosen.has(artifact)) return;
    chosen.add(artifact);
    for (const child of childrenOf([artifact.id]))
      if (child.workflow === artifact.workflow) visit(child);
  };
  all.forEach(visit);
  return [...chosen];
}

function box(artifact: ArtifactRow, style: Record<string, string>, foreign: boolean): HTMLElement {
  const { id, type, seq, producedBy, isDamaged } = artifact;
  const classes = ["box", foreign && "foreign", (type === "WorkflowError" || isDamaged) && "error"];
  return h(
    "button",
    {
      type: "button",
      class: classes.filter(Boolean).join(" "),
      style,
      onclick: () => openArtifact(id),
    },
    h("b", {}, `${type} #${seq}`),
    h("small", {}, `by ${producedBy}`),
    h("small", { class: "muted" }, previewOf(artifact)),
  );
}

function runTable(runs: readonly RunRow[]): Child {
  return table(runs, [
    { title: "Agent", cell: runLink },
    { title: "Status", cell: ({ status }) => badge(status) },
    {
      title: "Result",
      kind: "wide",
      cell: ({ error, outputs }) =>
        error ? h("span", { class: "message" }, error.message) : artifactList(outputs, 2),
    },
    { title: "Took", kind: "number", cell: (run) => latency(durationOf(run)) },
    { title: "Cost", kind: "number", cell: (run) => figuresOf([run]).cost ?? NOTHING },
  ]);
}

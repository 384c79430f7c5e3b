import type { ArtifactRow, ReportData, RunRow } from "../report/data.js";
import { artifactsOf, data, dropsOfArtifact, runsOfInput, waitsOfArtifact } from "./board.js";
import { matches, patternOf } from "./search.js";
import { FILTERS, type State } from "./state.js";

/** The part of the board that passes the filters. */
export type Scope = Pick<ReportData, "artifacts" | "runs" | "waits" | "drops">;

export function scopeOf(state: State): Scope {
  if (!FILTERS.some((key) => state[key])) return data;
  const { workflow, agent, type, search } = state;
  const from = Number(state.from ?? -Infinity);
  const to = Number(state.to ?? Infinity);
  const pattern = search ? patternOf(search) : undefined;
  const found = new Set(pattern && data.artifacts.filter((each) => matches(each, pattern)));
  const isOfAgent = (work: { agent: string }) => !agent || work.agent === agent;
  const passes = (artifact: ArtifactRow) =>
    (!workflow || artifact.workflow === workflow) &&
    (!agent || artifact.producedBy === agent || workOn(artifact).some(isOfAgent)) &&
    (!type || artifact.type === type) &&
    (!pattern || found.has(artifact)) &&
    artifact.at >= from &&
    artifact.at <= to;
  const runPasses = (run: RunRow) => {
    const inputs = artifactsOf(run.inputs);
    const touched = [...inputs, ...artifactsOf(run.outputs)];
    const start = run.start ?? run.end ?? inputs.at(-1)?.at ?? data.createdAt;
    return (
      isOfAgent(run) &&
      // A batch takes part in the workflow of each of its inputs.
      (!workflow || [run, ...inputs].some((each) => each.workflow === workflow)) &&
      (!type || touched.some((each) => each.type === type)) &&
      (!pattern || touched.some((each) => found.has(each)) || matches(run, pattern)) &&
      start <= to &&
      (run.end ?? start) >= from
    );
  };
  return {
    artifacts: data.artifacts.filter(passes),
    runs: data.runs.filter(runPasses),
    waits: data.waits.filter((wait) => isOfAgent(wait) && artifactsOf(wait.artifacts).some(passes)),
    drops: data.drops.filter(
      (drop) => isOfAgent(drop) && artifactsOf([drop.artifact]).some(passes),
    ),
  };
}

function workOn({ id }: ArtifactRow): { agent: string }[] {
  return [runsOfInput, waitsOfArtifact, dropsOfArtifact].flatMap<{ agent: string }>(
    (index) => index.get(id) ?? [],
  );
}

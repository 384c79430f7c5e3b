import type { ArtifactRow, ReportData, RunRow } from "../report/data.js";
import { artifactById, artifactsOf, data } from "./board.js";
import type { State } from "./state.js";

/** The part of the board that passes the filters. */
export type Scope = Pick<ReportData, "artifacts" | "runs" | "waits" | "drops">;

export function scopeOf({ workflow, type, ...times }: State): Scope {
  const from = Number(times.from ?? -Infinity);
  const to = Number(times.to ?? Infinity);
  const passes = (artifact: ArtifactRow) =>
    (!workflow || artifact.workflow === workflow) &&
    (!type || artifact.type === type) &&
    artifact.at >= from &&
    artifact.at <= to;
  const runPasses = (run: RunRow) => {
    const inputs = artifactsOf(run.inputs);
    const start = run.start ?? run.end ?? inputs.at(-1)?.at ?? data.createdAt;
    return (
      // A batch takes part in the workflow of each of its inputs.
      (!workflow || [run, ...inputs].some((each) => each.workflow === workflow)) &&
      (!type || [...inputs, ...artifactsOf(run.outputs)].some((each) => each.type === type)) &&
      start <= to &&
      (run.end ?? start) >= from
    );
  };
  if (!workflow && !type && !times.from && !times.to) return data;
  return {
    artifacts: data.artifacts.filter(passes),
    runs: data.runs.filter(runPasses),
    waits: data.waits.filter(({ artifacts }) => artifactsOf(artifacts).some(passes)),
    drops: data.drops.filter(({ artifact }) => {
      const dropped = artifactById.get(artifact);
      return dropped && passes(dropped);
    }),
  };
}

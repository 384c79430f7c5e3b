import type { ArtifactRow, ReportData } from "../report/data.js";

export const data: ReportData = JSON.parse(document.getElementById("data")?.textContent ?? "");

export const artifactById = new Map(data.artifacts.map((artifact) => [artifact.id, artifact]));
for (const artifact of data.artifacts) {
  const first = artifactById.get(artifact.parentsAs ?? "");
  if (first) Object.assign(artifact, { parents: first.parents });
}

export const runById = new Map(data.runs.map((run) => [run.id, run]));

export const artifactsOfWorkflow = groupBy(data.artifacts, ({ workflow }) => [workflow]);
export const runsOfInput = groupBy(data.runs, ({ inputs }) => inputs);
export const runsOfOutput = groupBy(data.runs, ({ outputs }) => outputs);
export const waitsOfArtifact = groupBy(data.waits, ({ artifacts }) => artifacts);
export const dropsOfArtifact = groupBy(data.drops, ({ artifact }) => [artifact]);

/** Artifacts with the same list of parents are indexed together, so that a batch costs no more than its size. */
const siblings = groupBy(data.artifacts, ({ id, parentsAs }) => [parentsAs ?? id]);
const siblingsOfParent = groupBy([...siblings.values()], ([first]) => first?.parents ?? []);

/** The children of any of the artifacts, oldest first. */
export function childrenOf(ids: readonly string[]): ArtifactRow[] {
  const groups = new Set(ids.flatMap((id) => siblingsOfParent.get(id) ?? []));
  return [...groups].flat().sort((a, b) => a.seq - b.seq);
}

/** When anything on the board last happened. */
export const lastActivity = data.runs.reduce(
  (latest, { end = 0 }) => Math.max(latest, end),
  data.artifacts.at(-1)?.at ?? 0,
);

/** Those of the artifacts that the report holds. */
export function artifactsOf(ids: readonly string[]): ArtifactRow[] {
  return ids.flatMap((id) => artifactById.get(id) ?? []);
}

export function groupBy<Row>(
  rows: readonly Row[],
  keysOf: (row: Row) => readonly string[],
): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const row of rows) {
    for (const key of new Set(keysOf(row))) {
      const group = groups.get(key);
      if (group) group.push(row);
      else groups.set(key, [row]);
    }
  }
  return groups;
}

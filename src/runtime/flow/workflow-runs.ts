import { isDirect } from "../../agent/definition.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { Runtime } from "../runtime.js";

/**
 * A workflow's runs, and the gate, join and batch runs that took one of its artifacts but belong
 * to the workflow of a later input. `open` are its open deliveries, which no run has taken.
 */
export async function runsOfWorkflow(
  { backend, roster }: Runtime,
  correlationId: string,
  open: readonly Delivery[],
): Promise<RunRecord[]> {
  const runs = new Map<string, RunRecord>();
  const known = new Set(open.map(({ agent, artifact }) => `${agent}\0${artifact.id}`));
  const note = (found: RunRecord[]) => {
    for (const run of found.filter(({ id }) => !runs.has(id))) {
      runs.set(run.id, run);
      for (const input of run.inputs) known.add(`${run.agent}\0${input}`);
    }
  };
  note(await backend.runs({ correlationId }));

  const collectorsOf = (type: string) =>
    roster.graph
      .consumersOf(type)
      .filter(({ subscriptions }) =>
        subscriptions.some((each) => !isDirect(each) && each.typeByName.has(type)),
      );
  const types = [...roster.types.keys()].filter((type) => collectorsOf(type).length > 0);
  for (const { id, type } of types.length > 0
    ? await backend.artifacts({ correlationId, types })
    : []) {
    if (collectorsOf(type).some(({ name }) => !known.has(`${name}\0${id}`)))
      note(await backend.runs({ artifactId: id }));
  }
  return [...runs.values()];
}

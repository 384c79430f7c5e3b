import type { StoredArtifact } from "../../board/artifact.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Waits } from "../delivery/waits.js";
import { CallWork } from "./call-work.js";
import { descendsFromRoot, type PendingCall, type PendingCalls } from "./pending-calls.js";

export interface RejoinParts {
  readonly backend: StoreBackend;
  readonly calls: PendingCalls;
  readonly waits: Waits;
  /** A promise to wait for if changes committed so far may not have been applied to the calls yet. */
  catchUp(): Promise<void> | undefined;
}

/** For a repeated idempotency key: picks up the first call's work from the board, however far it has come. */
export async function rejoin(
  { backend, calls, waits, catchUp }: RejoinParts,
  call: PendingCall,
  root: StoredArtifact,
): Promise<void> {
  calls.remove(call);
  call.work = new CallWork(call);
  calls.add(call, root);
  for (;;) {
    await catchUp();
    calls.restart(call);
    const { version } = call.work;
    const { artifacts, open, runs } = await readWork(backend, root);
    await catchUp();
    // What was read may be out of date already: the work moved, or the call was not yet following all of it.
    const known = call.work.ids.size;
    for (const { id } of artifacts) calls.link(call, id);
    for (const { id, inputs } of runs) if (inputs.length === 0) calls.link(call, id);
    if (version !== call.work.version || known !== call.work.ids.size) continue;

    calls.restart(call);
    call.tally.published = artifacts.length;
    for (const artifact of artifacts)
      if (descendsFromRoot(artifact, call)) call.work.addDescendant(artifact);
    calls.apply({ open }, call);
    for (const run of runs) {
      // Like a person's answer, a run without its agent is not waited for.
      const stranded = run.status === "queued" && !waits.isServed(run);
      calls.apply({ run: stranded ? { ...run, status: "waiting" } : run, usage: run.usage }, call);
    }
    return;
  }
}

/** All that has come of `root`, also in other workflows through a shared batch or gate. */
async function readWork(backend: StoreBackend, root: StoredArtifact) {
  const { correlationId, seq } = root;
  const inWorkflow = await backend.artifacts({ correlationId, after: seq, originId: root.id });
  const ofOrigin = inWorkflow.filter(({ origin }) => origin?.id === root.id);
  const artifacts = new Map([root, ...ofOrigin].map((artifact) => [artifact.id, artifact]));
  const open: Delivery[] = [];
  const runs = new Map<string, RunRecord>();
  for (const run of await backend.runs({ correlationId, originId: root.id }))
    if (run.originId === root.id) runs.set(run.id, run);
  for (const artifactId of artifacts.keys()) {
    open.push(...(await backend.deliveries({ artifactId })));
    for (const run of await backend.runs({ artifactId })) {
      const ids = runs.has(run.id) ? [] : run.outputs.filter((id) => !artifacts.has(id));
      runs.set(run.id, run);
      if (ids.length > 0)
        for (const output of await backend.artifacts({ ids })) artifacts.set(output.id, output);
    }
  }
  return {
    artifacts: [...artifacts.values()].sort((a, b) => a.seq - b.seq),
    open,
    runs: [...runs.values()],
  };
}

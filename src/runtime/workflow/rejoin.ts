import type { StoredArtifact } from "../../board/artifact.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Waits } from "../delivery/waits.js";
import { Tally } from "../report/report.js";
import type { PendingCall, PendingCalls } from "./pending-calls.js";

export interface RejoinParts {
  readonly backend: StoreBackend;
  readonly calls: PendingCalls;
  readonly waits: Waits;
  /** A promise to wait for if changes committed so far may not have been applied to the calls yet. */
  catchUp(): Promise<void> | undefined;
}

/** For a repeated idempotency key: picks up the first call's workflow from the board, however far it has come. */
export async function rejoin(
  { backend, calls, waits, catchUp }: RejoinParts,
  call: PendingCall,
  root: StoredArtifact,
): Promise<void> {
  calls.remove(call);
  call.descendants.clear();
  calls.add(call, root);
  for (;;) {
    await catchUp();
    const seen = call.version;
    const { artifacts, open, runs } = await readWorkflow(backend, root);
    await catchUp();
    // What was read may be out of date already: the workflow moved, or parts of it were not yet known to the call.
    const known = call.artifactIds.length;
    const moved = seen !== call.version;
    calls.apply({ artifacts }, call);
    if (moved || known !== call.artifactIds.length) continue;

    call.tally = new Tally();
    call.tally.published = known;
    calls.apply({ open }, call);
    for (const run of runs) {
      // Like a person's answer, a run without its agent is not waited for.
      const stranded = run.status === "queued" && !waits.isServed(run);
      calls.apply({ run: stranded ? { ...run, status: "waiting" } : run, usage: run.usage }, call);
    }
    return;
  }
}

/** The workflow from `root` on, and what has come of it in other workflows through a shared batch or gate. */
async function readWorkflow(backend: StoreBackend, { correlationId, seq }: StoredArtifact) {
  const found = await backend.artifacts({ correlationId, after: seq - 1 });
  const artifacts = new Map(found.map((artifact) => [artifact.id, artifact]));
  const open: Delivery[] = [];
  const runs = new Map<string, RunRecord>();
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
    runs: runs.values(),
  };
}

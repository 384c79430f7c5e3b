import type { StoredArtifact } from "../../board/artifact.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import { isServed } from "../intake/waiting.js";
import { Tally } from "../observe/report.js";
import type { Runtime } from "../runtime.js";
import type { Watch } from "./watch.js";

/** For a repeated idempotency key: picks up the first call's workflow from the board, however far it has come. */
export async function rejoin(runtime: Runtime, watch: Watch, root: StoredArtifact): Promise<void> {
  const { backend, watches, coordination } = runtime;
  watches.remove(watch);
  watch.family.clear();
  watches.add(watch, root);
  for (;;) {
    await coordination.observed();
    const seen = watch.changes;
    const { artifacts, open, runs } = await readWorkflow(backend, root);
    await coordination.observed();
    // What was read may be out of date already: the workflow moved, or parts of it were not watched yet.
    const known = watch.artifactIds.length;
    const moved = seen !== watch.changes;
    watches.observe({ artifacts }, watch);
    if (moved || known !== watch.artifactIds.length) continue;

    watch.tally = new Tally();
    watch.tally.published = known;
    watches.observe({ open }, watch);
    for (const run of runs) {
      // Like a person's answer, a run without its agent is not waited for.
      const stranded = run.status === "queued" && !isServed(runtime, run);
      watches.observe(
        { run: stranded ? { ...run, status: "waiting" } : run, usage: run.usage },
        watch,
      );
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

// How long a workflow takes to finish after a signal has hit the worker that runs it and leads its gate.
import { once } from "node:events";
import { caseOptions, report, timed } from "../harness/case.js";
import { withCluster } from "../workloads/cluster.js";
import { Input, Result } from "../workloads/flock.js";
import { checkResults, item } from "../workloads/shapes.js";

const { url, signal } = caseOptions({ url: "", signal: "SIGKILL" });

await withCluster(url, async (front, startWorker) => {
  const victim = await startWorker({ hangs: true });
  const finished = front.run(Input, item(0));
  await once(victim, "message");
  await startWorker({});
  victim.kill(signal);
  const { ms } = await timed(() => finished);
  checkResults("diamond", 1, await front.store.getByType(Result));
  report({ seconds: ms / 1000 });
});

// Steps a second on one PostgreSQL board with several worker processes. Each step waits `wait` ms.
import assert from "node:assert/strict";
import { caseOptions, report, timed } from "../harness/case.js";
import { withCluster } from "../workloads/cluster.js";
import { Input, Result } from "../workloads/flock.js";
import { checkResults, itemStream } from "../workloads/shapes.js";

const { url, workers, concurrency, wait, size } = caseOptions({
  url: "",
  workers: 1,
  concurrency: 256,
  wait: 0,
  size: 3000,
});

await withCluster(url, async (front, startWorker) => {
  await Promise.all(Array.from({ length: workers }, () => startWorker({ concurrency, wait })));
  const work = async (count, first) => {
    await front.publishMany(Input, [...itemStream(count, first)]);
    return (await front.runUntilIdle()).runs;
  };
  const warmup = Math.ceil(size / 10);
  await work(warmup, 0);
  const { ms, result: runs } = await timed(() => work(size, warmup));
  assert.equal(runs, 3 * size);
  checkResults("diamond", warmup + size, await front.store.getByType(Result));
  report({ perSecond: (runs * 1000) / ms });
});

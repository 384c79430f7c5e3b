// Steps a second on one PostgreSQL board with 1, 2 and 4 worker processes, the time of one
// workflow, and how long a take-over takes. Name sections to run only those: scaling, ceiling,
// latency, takeover.
import { cpus, loadavg } from "node:os";
import { Flock } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { Code, declareDiamond, Review } from "../postgres/postgres-diamond.js";
import { startPostgres } from "../postgres/postgres-server.js";
import { startWorker, type Worker, type WorkerOptions } from "../postgres/postgres-workers.js";

const server = await startPostgres({ durable: true });
let boards = 0;

type Load = Omit<WorkerOptions, "postgres">;

/** Gives `measure` a new board with its workers, and a flock that only publishes. */
async function onBoard<Result>(
  count: number,
  load: Load,
  measure: (
    front: Flock,
    workers: Worker[],
    hire: (load: Load) => Promise<Worker>,
  ) => Promise<Result>,
) {
  const postgres = { connectionString: server.connectionString, schema: `bench_${boards++}` };
  const workers: Worker[] = [];
  const hire = async (its: Load) => {
    const worker = await startWorker({ ...its, postgres });
    workers.push(worker);
    return worker;
  };
  const front = new Flock({ store: postgresStore({ ...postgres, publishOnly: true }) });
  declareDiamond(front, () => {});
  try {
    await Promise.all(Array.from({ length: count }, () => hire(load)));
    return await measure(front, workers, hire);
  } finally {
    await front.close({ grace: 0 });
    await Promise.all(workers.map((worker) => worker.kill()));
  }
}

function busyMs() {
  return cpus().reduce((sum, { times }) => sum + times.user + times.sys + times.irq, 0);
}

/** From the first publish until the cluster is idle, after a tenth as much to warm up. */
async function timeDiamonds(front: Flock, diamonds: number) {
  const work = async (length: number) => {
    await front.publishMany(
      Code,
      Array.from({ length }, (_, n) => ({ n })),
    );
    return (await front.runUntilIdle()).runs;
  };
  await work(diamonds / 10);
  const [start, busy] = [performance.now(), busyMs()];
  const runs = await work(diamonds);
  const [elapsed, used] = [performance.now() - start, busyMs() - busy];
  const paired = (await front.store.getByType(Review)).every(({ bugs, risks }) => bugs === risks);
  if (runs !== 3 * diamonds || !paired) throw new Error("The board came out wrong.");
  return { perSecond: (runs / elapsed) * 1000, cpu: used / elapsed / cpus().length };
}

async function throughput(title: string, load: Load, diamonds: (workers: number) => number) {
  const rows = [];
  let alone: number | undefined;
  for (const workers of [1, 2, 4]) {
    const { perSecond, cpu } = await onBoard(workers, load, (front) =>
      timeDiamonds(front, diamonds(workers)),
    );
    alone ??= perSecond;
    rows.push({
      workers,
      "runs/s": Math.round(perSecond),
      "× one": +(perSecond / alone).toFixed(2),
      "machine's CPU %": Math.round(100 * cpu),
    });
  }
  console.log(title);
  console.table(rows);
}

const sections: Record<string, () => Promise<void>> = {
  scaling: () =>
    throughput(
      "50 ms handlers, 8 at a time in each worker",
      { concurrency: 8, stepMs: 50 },
      (workers) => 300 * workers,
    ),
  ceiling: () =>
    throughput(
      "Instant handlers, 256 at a time in each worker",
      { concurrency: 256, stepMs: 0 },
      () => 6000,
    ),
  latency: () =>
    onBoard(2, { concurrency: 8, stepMs: 0 }, async (front) => {
      const times: number[] = [];
      for (let n = 0; n < 250; n++) {
        const start = performance.now();
        await front.run(Code, { n });
        if (n >= 50) times.push(performance.now() - start);
      }
      times.sort((a, b) => a - b);
      console.log(
        `run() of one diamond: median ${times[100]?.toFixed(1)} ms, 95th percentile ${times[190]?.toFixed(1)} ms`,
      );
    }),
  async takeover() {
    for (const signal of ["SIGKILL", "SIGSTOP"] as const) {
      await onBoard(
        1,
        { concurrency: 2, stepMs: 600_000, verbose: true },
        async (front, [victim], hire) => {
          const [result] = [front.run(Code, { n: 1 }), await victim?.says("working")];
          await hire({ concurrency: 2, stepMs: 0 });
          const start = performance.now();
          victim?.child.kill(signal);
          await result;
          console.log(
            `Workflow finished ${((performance.now() - start) / 1000).toFixed(1)} s after a ${signal} of its worker and matcher`,
          );
        },
      );
    }
  },
};

try {
  const [{ server_version }] = await server.sql("SHOW server_version");
  console.log(
    `Node ${process.version}, PostgreSQL ${server_version} with fsync, ${cpus().length} × ${cpus()[0]?.model}, load ${loadavg()[0]}`,
  );
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections)) {
    const section = sections[name];
    if (!section)
      throw new Error(
        `There is no section "${name}". Choose from: ${Object.keys(sections).join(", ")}.`,
      );
    await section();
  }
} finally {
  await server.stop();
}

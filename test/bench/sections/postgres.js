import { table, times } from "../harness/markdown.js";
import { startServer } from "../harness/postgres.js";
import { interleave, runCase } from "../harness/sample.js";
import { RECORDED_STEPS } from "../workloads/durable-shapes.js";

const LOADS = {
  "chain, 1,000 at once": { shape: "chain", size: 1000, warmup: 200 },
  "diamond, 1,000 at once": { shape: "diamond", size: 1000, warmup: 200 },
  "chain, one at a time": { shape: "chain", size: 200, warmup: 100, serial: true },
  "recorded steps, 100 runs at once": { shape: "recorded", size: 100, warmup: 50 },
  "recorded steps, one run at a time": { shape: "recorded", size: 50, warmup: 25, serial: true },
};

/** It takes minutes, so it runs on the newest runtime alone. */
export async function postgres({ runtimes, peers, rounds = 3 }) {
  const runtime = runtimes.at(-1);
  const server = await startServer();
  const caseOf = (file, options) => ({
    runtime,
    file,
    options: { ...options, url: server.connectionString },
  });
  try {
    const [{ server_version }] = await server.sql("SHOW server_version");
    const setting = `${runtime.name}, PostgreSQL ${server_version}`;
    await besideDbos(caseOf, setting, peers, rounds);
    await workers(caseOf, setting);
    await takeOver(caseOf);
  } finally {
    await server.stop();
  }
}

async function besideDbos(caseOf, setting, peers, rounds) {
  const rows = [];
  for (const [name, load] of Object.entries(LOADS)) {
    const on = (on) => caseOf("postgres", { ...load, on });
    const { flock, dbos } = await interleave(
      { flock: on("flock"), dbos: peers && on("dbos") },
      rounds,
    );
    const [ours, theirs] = [flock.microseconds, dbos?.microseconds];
    rows.push([name, ours, theirs, theirs && times(theirs / ours)]);
  }
  table(
    "PostgreSQL",
    `µs per step in one process; ${setting}. A step of a chain or diamond is an agent's run. A recorded step is one of ${RECORDED_STEPS} calls of \`ctx.step\` in a run.`,
    ["Workload", "Flock", "DBOS", "÷ Flock"],
    rows,
  );
}

async function workers(caseOf, setting) {
  const rows = [];
  for (const workers of [1, 2, 4]) {
    const rate = async (load) => (await runCase(caseOf("workers", { workers, ...load }))).perSecond;
    rows.push([
      workers,
      await rate({ concurrency: 8, wait: 50, size: 200 * workers }),
      await rate({ concurrency: 256, wait: 0, size: 5000 }),
    ]);
  }
  table(
    "Worker processes",
    `Steps a second of diamonds that another process publishes; ${setting}.`,
    ["Workers", "Steps of 50 ms, `concurrency: 8`", "Instant steps, `concurrency: 256`"],
    rows,
  );
}

async function takeOver(caseOf) {
  // The time is spent waiting for a lease to end, so the two do not disturb each other.
  const rows = await Promise.all(
    ["SIGKILL", "SIGSTOP"].map(async (signal) => [
      signal,
      (await runCase(caseOf("take-over", { signal }))).seconds,
    ]),
  );
  table(
    "Take-over",
    "Seconds from a signal to the only worker at work until another has finished its workflow, with the default `takeOverAfter` of 15 s.",
    ["Signal", "Seconds"],
    rows,
  );
}

// Diamonds on a board that worker processes share with one process that only publishes.
import { fork } from "node:child_process";
import { once } from "node:events";
import { Flock } from "../../../dist/index.js";
import { postgresStore } from "../../../dist/postgres.js";
import { withDatabase } from "../harness/postgres.js";
import { Input, itemType, Result } from "./flock.js";
import { merge, step } from "./shapes.js";

const [Left, Right] = ["Left", "Right"].map(itemType);

/** Each step first waits for `pause`. */
export function diamondFlock({ connectionString, publishOnly, concurrency }, pause = () => {}) {
  const flock = new Flock({ store: postgresStore({ connectionString, publishOnly }), concurrency });
  const slow = (work) => async (input) => {
    await pause();
    return work(input);
  };
  flock.agent("left").consumes(Input).publishes(Left).handle(slow(step));
  flock.agent("right").consumes(Input).publishes(Right).handle(slow(step));
  flock
    .agent("merge")
    .consumes(Left, Right)
    .publishes(Result)
    .handle(slow(([left, right]) => merge(left, right)));
  return flock;
}

/** Gives `use` the flock that publishes, and a function that starts a worker and resolves to its process. */
export function withCluster(serverUrl, use) {
  return withDatabase(serverUrl, async (connectionString) => {
    const front = diamondFlock({ connectionString, publishOnly: true });
    const workers = [];
    async function startWorker(options) {
      const worker = fork(new URL("cluster-worker.js", import.meta.url));
      workers.push(worker);
      worker.send({ ...options, connectionString });
      await once(worker, "message");
      return worker;
    }
    try {
      return await use(front, startWorker);
    } finally {
      await front.close({ grace: 0 });
      for (const worker of workers) worker.kill("SIGKILL");
    }
  });
}

import { fork } from "node:child_process";
import { once } from "node:events";
import type { PostgresStoreOptions } from "flock-agents/postgres";

export interface WorkerOptions {
  postgres: PostgresStoreOptions;
  concurrency: number;
  stepMs: number;
  verbose?: boolean;
  /** Runs this release of the chaos test's application in place of the diamonds. */
  release?: "old" | "new";
}

/** Starts a process that works on diamonds, and resolves when it has joined. */
export async function startWorker(options: WorkerOptions, env: NodeJS.ProcessEnv = {}) {
  const child = fork(new URL("postgres-worker.ts", import.meta.url), {
    execArgv: ["--import", "tsx"],
    env: { ...process.env, ...env, WORKER: JSON.stringify(options) },
    stdio: ["ignore", "ignore", "pipe", "ipc"],
  });
  let errors = "";
  child.stderr?.on("data", (text) => {
    errors += text;
  });
  const exited = once(child, "exit").then(([code]) => code as number | null);
  const says = (word: string) =>
    new Promise<void>((resolve, reject) => {
      child.on("message", (message) => message === word && resolve());
      void exited.then(() => reject(new Error(`The worker ended: ${errors}`)));
    });
  await says("ready");
  return {
    child,
    says,
    errors: () => errors,
    /** Resolves to the exit code once the process has ended by itself. */
    close() {
      child.send("close");
      return exited;
    },
    kill() {
      child.kill("SIGKILL");
      return exited;
    },
  };
}

export type Worker = Awaited<ReturnType<typeof startWorker>>;

import { Worker } from "node:worker_threads";
import type { Embed } from "flock-agents";

type Answer = { id: number; vectors?: number[][]; error?: unknown };

/** Starts the Universal Sentence Encoder, a small model for English, in a worker thread. */
export function startLocalModel(): { embed: Embed; close(): Promise<unknown> } {
  const worker = new Worker(new URL("./embed-worker.mjs", import.meta.url), { execArgv: [] });
  const pending = new Map<number, (answer: Answer) => void>();
  let lastId = 0;
  let stopped: unknown;

  function stop(error: unknown) {
    stopped ??= error;
    for (const [id, answer] of pending) answer({ id, error: stopped });
  }
  worker.on("message", (answer: Answer) => pending.get(answer.id)?.(answer));
  worker.on("error", stop);
  worker.on("exit", () => stop(new Error("The model's worker has stopped.")));

  // The model throws on an empty string, which `nearest` and `Context.similar` never send.
  const embed: Embed = async (texts) => {
    if (stopped) throw stopped;
    const id = ++lastId;
    worker.postMessage({ id, texts });
    const { vectors, error } = await new Promise<Answer>((resolve) => pending.set(id, resolve));
    pending.delete(id);
    if (!vectors) throw error;
    return vectors;
  };
  return { embed, close: () => worker.terminate() };
}

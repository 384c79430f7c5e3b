import { FlockError } from "../board/errors.js";
import { setAlarm } from "../util/alarm.js";
import { closeStore } from "./coordination/claim.js";
import { CLOSED } from "./observe/listen.js";
import type { Runtime } from "./runtime.js";

/** Finishes what it can within `graceMs`, then lets go of everything. What is unfinished stays in the store. */
export async function close(runtime: Runtime, graceMs: number): Promise<void> {
  const { coordination, dispatcher, running, events } = runtime;
  const grace = new AbortController();
  const overdue = new Promise<void>((resolve) =>
    grace.signal.addEventListener("abort", () => resolve()),
  );
  const cancelAlarm = setAlarm(Date.now() + graceMs, () => grace.abort());
  const step = async (what: string, work: () => unknown) => {
    try {
      await work();
    } catch (error) {
      events.logError(`While closing, ${what} failed`, error);
    }
  };

  const sourcesStopped = runtime.sources.stop();
  await step("stopping the timers", () => runtime.timers.sync());
  await step("finishing the work", async () => {
    // Whoever made the flock open has been told if that failed.
    if (runtime.hasBegun) await runtime.open().catch(() => {});
    if (runtime.isOpen) await Promise.race([coordination.finish(grace.signal), overdue]);
    await Promise.race([running.ended(running.select()), overdue]);
  });

  dispatcher.close();
  running.abandon(() => true, "The flock closed before this run finished.");
  await Promise.race([sourcesStopped, overdue]);
  cancelAlarm();
  await step("leaving the board", () => coordination.leave());
  await runtime.ledger.drained();
  runtime.phase = "closed";
  runtime.intake.forget();
  runtime.parked.forget();
  for (const watch of runtime.watches.all)
    watch.interrupt(new FlockError("closed", "The flock closed before this workflow finished."));

  await runtime.lifecycles.terminate();
  if (runtime.hasBegun) await runtime.components.shutdown();
  await runtime.retention.stop();
  await step("closing the MCP connections", () => runtime.mcp.close());
  events.send(CLOSED, undefined);
  events.clear();
  await closeStore(runtime);
}

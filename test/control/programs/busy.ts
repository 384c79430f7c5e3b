import { type Flock, flockType, rateLimit, Visibility } from "flock-agents";
import { z } from "zod";

const Task = flockType("Task", z.object({}));
const Other = flockType("Other", z.object({}));

/** Declares work that waits an hour in every way there is. Resolves when it is all waiting. */
export async function occupy(flock: Flock, signal: AbortSignal) {
  const agent = (name: string) => flock.agent(name).handle(() => {});
  const hang = () => new Promise<void>(() => {});
  const deferral = { defer: "1h" } as const;
  flock.addComponent({
    onBeforeSchedule: ({ agent }) => (agent === "deferred" ? deferral : "continue"),
  });
  agent("deferred").consumes(Task);
  agent("interval").schedule({ every: "1h" });
  agent("cron").schedule({ cron: "0 0 1 1 *" });
  agent("batch").consumes(Task, { batch: { size: 9, timeout: "1h" } });
  agent("join").consumes(Task, Other, { join: { within: "1h" } });
  agent("person").consumes(Task).askHuman({ timeout: "1h" });
  agent("limited")
    .consumes(Task)
    .withUtilities(rateLimit({ runs: 1, per: "1h" }));
  agent("hanging").consumes(Task).timeout("1h").handle(hang);
  const failing = agent("failing")
    .consumes(Task)
    .retry({ attempts: 2, backoff: "1h" })
    .handle(() => Promise.reject(new Error("again")));
  flock.source("idle", Other, async function* (stopped) {
    await new Promise((resolve) => stopped.addEventListener("abort", resolve));
    yield {};
  });
  const retried = new Promise((resolve) => flock.on("run:retrying", resolve));

  await flock.start();
  await flock.publish(Task, {});
  await flock.publish(Task, {}, { visibility: Visibility.after("1h") });
  await retried;
  const wait = { signal, timeout: "2h" } as const;
  const calls = {
    run: flock.run(Task, {}, wait),
    runUntil: flock.runUntil(() => false, wait),
    runUntilIdle: flock.runUntilIdle(wait),
    invoke: flock.invoke(failing, {}, wait),
    listen: flock.listen({ type: Other, signal }).next(),
  };
  const ended: string[] = [];
  for (const [name, call] of Object.entries(calls))
    void call.catch(() => {}).then(() => ended.push(name));
  for (let turn = 0; turn < 30; turn++) await flock.store.count();
  return ended;
}

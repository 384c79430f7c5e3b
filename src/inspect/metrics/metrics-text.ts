import type { Flock } from "../../flock.js";
import { checkFlock } from "../check-flock.js";
import { collect } from "./collect.js";
import type { Counters } from "./counters.js";
import { Family } from "./family.js";

/** Each flock's counters live as long as the flock does. */
const collectors = new WeakMap<Flock, Promise<Counters>>();

/**
 * The flock's metrics in the Prometheus text format. Counters cover this process's lifetime and
 * never go down. The first call catches up from the board; later ones read only unfinished work.
 *
 * Serve the text as `text/plain; version=0.0.4; charset=utf-8`. A run's retries, tokens and cost
 * are counted when it ends.
 *
 * | Metric | Kind | Labels |
 * |---|---|---|
 * | `flock_artifacts_published_total` | counter | `type` |
 * | `flock_artifacts_dropped_total` | counter | `agent`, `reason` |
 * | `flock_runs_total` | counter | `agent`, `status`: `completed`, `failed` or `cancelled` |
 * | `flock_run_retries_total` | counter | `agent` |
 * | `flock_run_duration_seconds` | histogram of last attempts | `agent` |
 * | `flock_model_calls_total` | counter | `agent` |
 * | `flock_tokens_total` | counter | `agent`, `direction`: `input` or `output` |
 * | `flock_cached_tokens_total` | counter, part of the input | `agent` |
 * | `flock_cost_usd_total` | counter | `agent` |
 * | `flock_estimated_tokens_total` | counter of what providers did not report | `agent`, `direction` |
 * | `flock_estimated_cost_usd_total` | counter, on top of the cost | `agent` |
 * | `flock_unpriced_runs_total` | counter of runs that the cost leaves out | `agent` |
 * | `flock_runs_running`, `flock_runs_queued`, `flock_paused` | gauges of this process | |
 * | `flock_waiting` | gauge, absent when nothing waits | `agent`, `kind` |
 * | `flock_dead_letters` | gauge | `agent` |
 *
 * @example
 * app.get("/metrics", async (c) => c.text(await metricsText(flock)));
 */
export async function metricsText(flock: Flock): Promise<string> {
  checkFlock(flock, "metricsText()");
  const counters = await countersOf(flock);
  const gauge = (name: string, help: string) => new Family(`flock_${name}`, "gauge", help);
  const waiting = gauge("waiting", "Waits in gates, joins and batches, or for a time or a person.");
  const dead = gauge("dead_letters", "Failed runs that have not been retried or dismissed.");
  for (const agent of counters.agents()) dead.add({ agent }, 0);
  for (const { agent, kind } of await flock.waiting()) waiting.add({ agent, kind }, 1);
  for (const { agent } of await flock.store.backend.runs({ statuses: ["failed"] }))
    dead.add({ agent }, 1);
  const { running, queued, state } = flock.stats();
  return [
    ...counters.families(),
    gauge("runs_running", "Runs under way in this process.").add({}, running),
    gauge("runs_queued", "Runs that wait for a slot or a retry in this process.").add({}, queued),
    gauge("paused", "1 while the flock is paused.").add({}, Number(state === "paused")),
    waiting,
    dead,
  ].join("");
}

function countersOf(flock: Flock): Promise<Counters> {
  let counters = collectors.get(flock);
  if (!counters) {
    counters = collect(flock);
    collectors.set(flock, counters);
    counters.catch(() => collectors.delete(flock));
  }
  return counters;
}

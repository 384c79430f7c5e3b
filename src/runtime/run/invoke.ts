import type { AgentDefinition } from "../../agent/definition.js";
import { checkEngine } from "../../agent/settings.js";
import { EXTERNAL } from "../../board/artifact.js";
import { checkOptions, ifGiven, invalidArgument } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import type { RunStatus, StoredTrigger } from "../../board/work.js";
import type { Engine } from "../../engine/engine.js";
import { sleep } from "../../util/alarm.js";
import { type WaitOptions, withDeadline } from "../deadline.js";
import { announce } from "../observe/announce.js";
import type { Job } from "../queue/job.js";
import type { Runtime } from "../runtime.js";
import { Attempt } from "./attempt.js";
import { completion, instructedRuns } from "./completion.js";
import { RunContext } from "./context.js";
import { postPublish, reportError } from "./hooks.js";
import { parseInput } from "./input.js";
import { joinOutput } from "./output.js";
import { recordOf } from "./records.js";
import { retryDelay } from "./runner.js";
import { tracedProduce } from "./traced.js";

/** Options of `invoke`. */
export interface InvokeOptions extends WaitOptions {
  /** Commits the outputs, memory and instructions, so that other agents run on them. Default `false`. */
  publishOutputs?: boolean;
  /** Runs this call on an engine, in place of the agent's handler, model or person. */
  engine?: Engine;
}

const INVOKED: StoredTrigger = { type: "invoke" };

/** Runs one agent outside the queue, with retries waited for in place. */
export async function invoke(
  runtime: Runtime,
  agent: AgentDefinition,
  input: unknown,
  options: InvokeOptions,
): Promise<unknown> {
  checkOptions(options, ["publishOutputs", "engine", "timeout", "signal"], "invoke()");
  const engine = ifGiven(options.engine, checkEngine);
  if (agent.human && !engine) {
    throw invalidArgument(
      `Agent "${agent.name}" asks a person, so invoke() needs { engine } to stand in. Or publish its input and call respond().`,
    );
  }
  const run = () =>
    withDeadline(options, `invoke() of agent "${agent.name}"`, async (signal) => {
      const id = runtime.newId();
      const parsed = await parseInput(runtime, agent, input, {
        correlationId: id,
        producedBy: EXTERNAL,
      });
      if (options.publishOutputs) await runtime.open();
      for (
        let job: Job = { id, agent: agent.name, correlationId: id, trigger: INVOKED, ...parsed };
        ;
      ) {
        const attempt = new Attempt(runtime, job, agent);
        attempt.engine = engine;
        const outcome = await tryOnce(attempt, options.publishOutputs === true, signal);
        if ("output" in outcome) return outcome.output;
        await sleep(outcome.delay, AbortSignal.any([signal, runtime.dispatcher.closed]));
        job = { ...job, attempts: attempt.number, usage: attempt.progress(0).usage };
      }
    });
  return options.publishOutputs ? runtime.activity.during(run) : run();
}

async function tryOnce(
  attempt: Attempt,
  publish: boolean,
  signal: AbortSignal,
): Promise<{ output: unknown } | { delay: number }> {
  const { runtime, agent } = attempt;
  const ctx = new RunContext(attempt, {});
  const abort = () => attempt.abort(signal.reason);
  signal.throwIfAborted();
  signal.addEventListener("abort", abort);
  runtime.running.add(attempt);
  try {
    if (attempt.number === 1) runtime.meter.countRun(attempt);
    runtime.events.emit("run:started", () => attempt.event());
    const product = await tracedProduce(attempt);
    const instructed = await instructedRuns(attempt, product, []);
    attempt.end();
    if (publish) {
      const change = completion(attempt, product, undefined, instructed);
      await runtime.ledger.commit(change);
      await postPublish(attempt, change.artifacts ?? [], ctx);
    } else {
      announceEnd(attempt, "completed");
    }
    return { output: joinOutput(agent, product.payloads) };
  } catch (thrown) {
    attempt.end();
    const error = toError(thrown);
    await reportError(attempt, error, ctx);
    const delay = signal.aborted ? undefined : retryDelay(attempt, error);
    announceEnd(attempt, delay === undefined ? "failed" : "queued", error);
    if (delay === undefined) throw thrown;
    return { delay };
  } finally {
    signal.removeEventListener("abort", abort);
    runtime.running.remove(attempt);
  }
}

/** Listeners hear of the end, though the board does not. */
function announceEnd(attempt: Attempt, status: RunStatus, thrown?: Error): void {
  const run = recordOf(attempt.job, status, attempt.progress(Date.now()));
  announce(attempt.runtime.events, { run, from: "queued", thrown });
}

import { NONE } from "../../board/artifact.js";
import type { RunRecord } from "../../board/work.js";

/** A run that completed at its first attempt without a model, as most do, in half the bytes of its record. */
interface BriefRun
  extends Pick<
    RunRecord,
    "id" | "agent" | "subscription" | "correlationId" | "trigger" | "inputs"
  > {
  readonly output: string | undefined;
  /** Small whole numbers, unlike times, need no memory of their own. */
  readonly startedAfterEpoch: number;
  readonly took: number;
}

export type FinishedRun = RunRecord | BriefRun;

/** `epoch` is any time near the run's, and must be the same for `unpack`. */
export function pack(run: RunRecord, epoch: number): FinishedRun {
  const { status, attempts, outputs, startedAt, endedAt } = run;
  if (status !== "completed" || attempts !== 1 || outputs.length > 1) return run;
  if (
    startedAt === undefined ||
    endedAt === undefined ||
    run.usage ||
    run.error ||
    run.originId !== undefined ||
    run.dueAt !== undefined
  )
    return run;
  const startedAfterEpoch = (startedAt - epoch) | 0;
  const took = (endedAt - startedAt) | 0;
  if (epoch + startedAfterEpoch + took !== endedAt || epoch + startedAfterEpoch !== startedAt)
    return run;
  const { id, agent, subscription, correlationId, trigger, inputs } = run;
  return {
    id,
    agent,
    subscription,
    correlationId,
    trigger,
    inputs,
    output: outputs[0],
    startedAfterEpoch,
    took,
  };
}

export function unpack(run: FinishedRun, epoch: number): RunRecord {
  if ("status" in run) return run;
  const { output, startedAfterEpoch, took, ...shared } = run;
  const startedAt = epoch + startedAfterEpoch;
  const outputs = output === undefined ? NONE : [output];
  return {
    ...shared,
    status: "completed",
    outputs,
    attempts: 1,
    startedAt,
    endedAt: startedAt + took,
  };
}

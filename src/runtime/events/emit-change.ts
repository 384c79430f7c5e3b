import { NONE, toArtifact } from "../../board/artifact.js";
import { NO_USAGE } from "../../board/usage.js";
import type { RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { errorOf } from "../commit/records.js";
import { type Events, type RunEndEvent, subjectOf } from "./events.js";

/** Carries each new artifact as it is stored, for listeners that filter before they copy. */
export const STORED = "artifact";
export const storedOfType = (type: string) => `${STORED} ${type}`;

/** Turns a committed change into events. */
export function emitChange(events: Events, change: Change): void {
  for (const artifact of change.artifacts ?? NONE) {
    events.emit("artifact:published", () => toArtifact(artifact), [artifact.id]);
    events.send(storedOfType(artifact.type), artifact);
    events.send(STORED, artifact);
  }
  for (const drop of change.drops ?? NONE) {
    events.emit("artifact:dropped", () => ({ ...drop }), [drop.artifactId]);
  }
  if (change.run) emitRunEnd(events, change.run, change);
}

function emitRunEnd(events: Events, run: RunRecord, change: Change): void {
  const ended = (): RunEndEvent => ({
    runId: run.id,
    agent: run.agent,
    correlationId: run.correlationId,
    attempt: run.attempts,
    inputIds: [...run.inputs],
    durationMs: (run.endedAt ?? 0) - (run.startedAt ?? run.endedAt ?? 0),
    usage: { ...(run.usage ?? NO_USAGE) },
  });
  const subject = subjectOf(run.id, run.inputs);
  const failed = () => ({ ...ended(), error: errorOf(change) });
  const waiting = () => ({ ...ended(), ...(run.requests && { requestIds: [...run.requests] }) });
  if (run.status === "completed")
    events.emit("run:completed", () => ({ ...ended(), outputIds: [...run.outputs] }), subject);
  else if (run.status === "failed") events.emit("run:failed", failed, subject);
  else if (run.status === "cancelled") events.emit("run:cancelled", ended, subject);
  else if (run.status === "waiting") events.emit("run:waiting", waiting, subject);
  else if (run.status === "queued" && change.from === "queued")
    events.emit("run:retrying", failed, subject);
}

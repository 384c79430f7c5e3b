import { NONE, toArtifact } from "../../board/artifact.js";
import { NO_USAGE } from "../../board/usage.js";
import type { RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { errorOf } from "../commit/records.js";
import {
  type EventName,
  type Events,
  type RunEndEvent,
  type StreamEvents,
  subjectOf,
} from "./events.js";

/** Carries each new artifact as it is stored, for listeners that filter before they copy. */
export const STORED = "artifact";
export const storedOfType = (type: string) => `${STORED} ${type}`;

/** Turns a committed change into events. */
export function emitChange(events: Events, change: Change): void {
  for (const artifact of change.artifacts ?? NONE) {
    events.emit(
      "artifact:published",
      () => toArtifact(artifact),
      [artifact.id],
      artifact.correlationId,
    );
    events.send(storedOfType(artifact.type), artifact);
    events.send(STORED, artifact);
  }
  for (const drop of change.drops ?? NONE) {
    events.emit("artifact:dropped", () => ({ ...drop }), [drop.artifactId], drop.correlationId);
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
  const emit = <Name extends EventName>(name: Name, make: () => StreamEvents[Name]) =>
    events.emit(name, make, subjectOf(run.id, run.inputs), run.correlationId);
  const failed = () => ({ ...ended(), error: errorOf(change) });
  const waiting = () => ({ ...ended(), ...(run.requests && { requestIds: [...run.requests] }) });
  if (run.status === "completed")
    emit("run:completed", () => ({ ...ended(), outputIds: [...run.outputs] }));
  else if (run.status === "failed") emit("run:failed", failed);
  else if (run.status === "cancelled") emit("run:cancelled", ended);
  else if (run.status === "waiting") emit("run:waiting", waiting);
  else if (run.status === "queued" && change.from === "queued") emit("run:retrying", failed);
}

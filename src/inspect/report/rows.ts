import { damageOf, isLongList, NONE, type StoredArtifact } from "../../board/artifact.js";
import { describeHolders } from "../../board/holder.js";
import type { Drop, RunRecord, StoredTrigger } from "../../board/work.js";
import type { Waiting } from "../../index.js";
import { keyOfList } from "../../store/parent-lists.js";
import { likelyUsage } from "../likely-usage.js";
import type { ArtifactRow, DropRow, RunRow, Shown, WaitRow } from "./data.js";
import { type Room, toShown } from "./payload.js";

/** Without `room`, payload and metadata stay out. */
export function artifactRow(artifact: StoredArtifact, room: Room | undefined): ArtifactRow {
  const { id, seq, type, producedBy, parents, tags, visibility, extras } = artifact;
  return {
    id,
    seq,
    type,
    producedBy,
    parents,
    workflow: artifact.correlationId,
    at: artifact.createdAt,
    payload: payloadOf(artifact, room),
    isDamaged: extras?.damaged ? true : undefined,
    metadata: room && extras?.metadata && toShown(extras.metadata, room),
    tags: tags.length > 0 ? tags : undefined,
    visibility: visibility.kind === "public" ? undefined : JSON.stringify(visibility),
  };
}

/** Leaves each long list of parents with the first row that has it. */
export function withSharedParents(rows: readonly ArtifactRow[]): ArtifactRow[] {
  const firstWith = new Map<string, string>();
  return rows.map((row) => {
    if (!isLongList(row.parents)) return row;
    const parentsAs = firstWith.get(keyOfList(row.parents));
    if (parentsAs !== undefined) return { ...row, parents: NONE, parentsAs };
    firstWith.set(keyOfList(row.parents), row.id);
    return row;
  });
}

function payloadOf(artifact: StoredArtifact, room: Room | undefined): Shown {
  if (artifact.extras?.damaged) return { note: damageOf(artifact) };
  return room ? toShown(artifact.payload, room) : { note: "left out of this report" };
}

export function runRow(run: RunRecord): RunRow {
  const { id, agent, status, inputs, outputs, attempts, error, usage } = run;
  return {
    id,
    agent,
    status,
    inputs,
    outputs,
    attempts,
    workflow: run.correlationId,
    trigger: triggerOf(run.trigger),
    start: run.startedAt,
    end: run.endedAt,
    error: error && { name: error.name, message: error.message },
    usage: usage?.calls ? likelyUsage(usage) : undefined,
  };
}

function triggerOf(trigger: StoredTrigger): string {
  if ("reason" in trigger) return `${trigger.type} (${trigger.reason})`;
  if (trigger.type === "invoke" && trigger.by) return `instruction of ${trigger.by}`;
  return trigger.type === "match" ? "none: its subscription failed" : trigger.type;
}

export function waitRow(waiting: Waiting): WaitRow {
  const { agent, kind, artifactIds, lacks, until, unreadable, unreachable } = waiting;
  const awaits = {
    gate: lacks.join(", "),
    join: lacks.join(", "),
    gather: `${lacks.join(", ")}${describeHolders(waiting.heldBy)}`,
    batch: "its batch to fill",
    embargo: "an embargo to end",
    deferred: "a component that deferred it",
    human: "a person's answer",
    stranded: "a flock that declares this agent and subscription",
  }[kind];
  return {
    agent,
    artifacts: artifactIds,
    awaits: unreadable ?? `${awaits}${unreachable ? " (unreachable)" : ""}`,
    until: until?.getTime(),
  };
}

export function dropRow({ agent, artifactId, correlationId, reason }: Drop): DropRow {
  return { agent, artifact: artifactId, workflow: correlationId, reason };
}

import { adopt } from "../../board/adopt.js";
import { toError } from "../../board/errors.js";
import { fromTrail, toTrail } from "../../board/trail.js";
import type { RunRecord } from "../../board/work.js";
import { isPlain } from "../../util/copy.js";
import type { BoardRecord } from "../backend.js";
import { fromCbor, isCbor, toCbor } from "../cbor.js";
import { fitsJson, toBytes } from "../codec.js";
import { toExtras } from "../rows.js";
import type { Line } from "./format.js";

/** Fields come in one order from every store, so that equal boards give equal lines. */
export function toLine(record: BoardRecord): Line {
  switch (record.kind) {
    case "artifact": {
      const { artifact } = record;
      const { metadata, idempotencyKey, traceparent } = artifact.extras ?? {};
      return {
        kind: "artifact",
        seq: artifact.seq,
        id: artifact.id,
        type: artifact.type,
        version: artifact.writtenAs.version,
        producedBy: artifact.producedBy,
        correlationId: artifact.correlationId,
        createdAt: artifact.createdAt,
        parents: [...artifact.parents],
        trail: fromTrail(artifact.trail),
        origin: artifact.origin?.id,
        forks: artifact.extras?.forks,
        tags: [...artifact.tags],
        visibility: artifact.visibility,
        idempotencyKey,
        traceparent,
        ...(metadata && toField("metadata", metadata)),
        ...toField("payload", artifact.payload),
      };
    }
    case "delivery": {
      const { id, artifactId, agent, subscription, at } = record.delivery;
      return { kind: "delivery", id, artifactId, agent, subscription, at };
    }
    case "run":
      return toRunLine(record.run);
    case "drop": {
      const { artifactId, agent, correlationId, reason } = record.drop;
      return { kind: "drop", artifactId, agent, correlationId, reason };
    }
    case "state": {
      const { scope, owner, key, value } = record.state;
      return { kind: "state", scope, owner, key, ...toField("value", value) };
    }
  }
}

function toRunLine(run: RunRecord): Line {
  const { id, agent, subscription, correlationId, trigger, status, attempts } = run;
  const { startedAt, endedAt, dueAt, error, usage, inputs, outputs } = run;
  return {
    ...{
      kind: "run",
      id,
      agent,
      subscription,
      correlationId,
      trigger,
      originId: run.originId,
      concurrencyKey: run.concurrencyKey,
      status,
    },
    ...{ inputs: [...inputs], outputs: [...outputs], attempts },
    ...{ startedAt, endedAt, dueAt, error, usage, requests: run.requests && [...run.requests] },
    callees: run.callees && [...run.callees],
  };
}

export function fromLine(line: Line): BoardRecord {
  switch (line.kind) {
    case "artifact":
      return { kind: "artifact", artifact: toArtifact(line) };
    case "delivery": {
      const { kind, ...delivery } = line;
      return { kind, delivery };
    }
    case "run": {
      const { kind, ...run } = line;
      return { kind, run };
    }
    case "drop": {
      const { kind, ...drop } = line;
      return { kind, drop };
    }
    case "state": {
      const { kind, scope, owner, key } = line;
      const value = fromField("value", line.value, line.valueCbor);
      if (value === undefined) throw new Error("value: state cannot be undefined");
      return { kind, state: { scope, owner, key, value } };
    }
  }
}

function toArtifact(line: Extract<Line, { kind: "artifact" }>) {
  const { id, seq, type, producedBy, correlationId, parents, tags, visibility, createdAt } = line;
  const { idempotencyKey, traceparent } = line;
  const hasMetadata = line.metadata !== undefined || line.metadataCbor !== undefined;
  const metadata = hasMetadata
    ? fromField("metadata", line.metadata, line.metadataCbor)
    : undefined;
  if (metadata !== undefined && !isPlain(metadata))
    throw new Error("metadata: it must be an object");
  return {
    ...{ id, seq, type, payload: fromField("payload", line.payload, line.payloadCbor) },
    ...{ producedBy, correlationId, parents, tags, visibility, createdAt },
    writtenAs: { version: line.version },
    trail: toTrail(line.trail),
    ...(line.origin !== undefined && { origin: { id: line.origin } }),
    extras: toExtras({ metadata, idempotencyKey, traceparent, forks: line.forks }),
  };
}

function toField(name: string, value: unknown): Record<string, unknown> {
  if (fitsJson(value)) return { [name]: value };
  return { [`${name}Cbor`]: toBytes(toCbor(value)).toString("base64") };
}

function fromField(name: string, json: unknown, base64: string | undefined): unknown {
  if ((json === undefined) === (base64 === undefined)) {
    throw new Error(`it needs exactly one of "${name}" and "${name}Cbor"`);
  }
  try {
    // adopt() refuses what CBOR can hold and the board cannot, and nesting too deep to read back.
    if (base64 === undefined) return adopt(json);
    const bytes = Buffer.from(base64, "base64");
    if (bytes.toString("base64") === base64 && isCbor(bytes)) return adopt(fromCbor(bytes));
    throw new Error("it is not CBOR in base64");
  } catch (cause) {
    throw new Error(`${name}: ${toError(cause).message}`, { cause });
  }
}

import { type ArtifactExtras, NONE, type StoredArtifact } from "../board/artifact.js";
import { fromTrail, toTrail } from "../board/trail.js";
import { PUBLIC, type Visibility } from "../board/visibility.js";
import {
  type Delivery,
  type Drop,
  type RunRecord,
  type RunStatus,
  UNFINISHED,
} from "../board/work.js";
import { decode, type Encoded, encode } from "./codec.js";

/** The tables that hold a board's records. */
export const TABLES = ["artifacts", "runs", "deliveries", "drops", "state"];

/** A partial index is used only for a query that repeats its condition. */
export const IS_UNFINISHED = `status IN (${UNFINISHED.map((status) => `'${status}'`).join(", ")})`;

/** An artifact as an SQL row. What no query selects by is JSON text in `envelope`. */
export interface ArtifactRow {
  readonly seq: number;
  readonly id: string;
  readonly type: string;
  readonly produced_by: string;
  readonly correlation_id: string;
  readonly created_at: number;
  readonly idempotency_key: string | null;
  /** A JSON array, or `null` for none. */
  readonly tags: string | null;
  readonly envelope: string;
  readonly metadata: Encoded | null;
  readonly payload: Encoded;
}

/** A field is left out where it has its usual value. */
interface Envelope {
  readonly origin?: string;
  readonly version?: number;
  readonly parents?: readonly string[];
  /** In place of `parents`: the key of a list that is stored apart. */
  readonly parentList?: string;
  readonly trail?: [type: string, id: string][];
  readonly visibility?: Visibility;
  readonly traceparent?: string;
  readonly forks?: ArtifactExtras["forks"];
}

/** With `parentList`, the envelope names that list in place of holding the parents. */
export function toEnvelope(artifact: StoredArtifact, parentList?: string): string {
  const { writtenAs, parents, trail, visibility, extras } = artifact;
  const envelope: Envelope = {
    origin: artifact.origin?.id,
    version: writtenAs.version === 1 ? undefined : writtenAs.version,
    parents: parents.length === 0 || parentList ? undefined : parents,
    parentList,
    trail: trail && fromTrail(trail),
    visibility: visibility.kind === "public" ? undefined : visibility,
    traceparent: extras?.traceparent,
    forks: extras?.forks,
  };
  return JSON.stringify(envelope);
}

export function toArtifactRow(artifact: StoredArtifact, parentList?: string): ArtifactRow {
  const { tags, extras } = artifact;
  return {
    seq: artifact.seq,
    id: artifact.id,
    type: artifact.type,
    produced_by: artifact.producedBy,
    correlation_id: artifact.correlationId,
    created_at: artifact.createdAt,
    idempotency_key: extras?.idempotencyKey ?? null,
    tags: tags.length === 0 ? null : JSON.stringify(tags),
    envelope: toEnvelope(artifact, parentList),
    metadata: extras?.metadata === undefined ? null : encode(extras.metadata),
    payload: encode(artifact.payload),
    ...extras?.damaged,
  };
}

export function fromArtifactRow(
  row: ArtifactRow,
  readList?: (key: string) => readonly string[] | undefined,
): StoredArtifact {
  const envelope: Envelope = JSON.parse(row.envelope);
  const { payload, metadata, damaged } = decodeValues(row);
  return {
    id: row.id,
    seq: row.seq,
    type: row.type,
    payload,
    producedBy: row.produced_by,
    correlationId: row.correlation_id,
    parents:
      (envelope.parentList === undefined ? envelope.parents : readList?.(envelope.parentList)) ??
      NONE,
    tags: tagsOf(row),
    visibility: envelope.visibility ?? PUBLIC,
    createdAt: row.created_at,
    writtenAs: { version: envelope.version ?? 1 },
    trail: envelope.trail && toTrail(envelope.trail),
    ...(envelope.origin !== undefined && { origin: { id: envelope.origin } }),
    extras: toExtras({
      metadata,
      damaged,
      idempotencyKey: row.idempotency_key ?? undefined,
      traceparent: envelope.traceparent,
      forks: envelope.forks,
    }),
  };
}

/** Damage is reported when the artifact is read, so that it does not fail the query for all the others. */
function decodeValues({ payload, metadata }: ArtifactRow): { payload?: unknown } & ArtifactExtras {
  try {
    return {
      payload: decode(payload),
      metadata: metadata === null ? undefined : (decode(metadata) as Record<string, unknown>),
    };
  } catch {
    return { damaged: { payload, metadata } };
  }
}

/** The origins that open work needs, from the envelopes of its artifacts and the details of its runs without inputs. */
export function originIdsIn(rows: readonly { json: string }[]): string[] {
  const ids = rows.flatMap(({ json }) => {
    const { origin, originId }: Envelope & Partial<RunRecord> = JSON.parse(json);
    return origin ?? originId ?? [];
  });
  return [...new Set(ids)];
}

export function tagsOf({ tags }: Pick<ArtifactRow, "tags">): readonly string[] {
  return tags === null ? NONE : JSON.parse(tags);
}

export function visibilityOf({ envelope }: Pick<ArtifactRow, "envelope">): Visibility {
  return (JSON.parse(envelope) as Envelope).visibility ?? PUBLIC;
}

/** The extras that are present, or `undefined` for none. */
export function toExtras(given: ArtifactExtras): ArtifactExtras | undefined {
  const { metadata, idempotencyKey, traceparent, forks, damaged } = given;
  if ((metadata ?? idempotencyKey ?? traceparent ?? forks ?? damaged) === undefined)
    return undefined;
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
}

/** A run as an SQL row. Only `status`, `ended_at` and `detail` change during its life. */
export interface RunRow {
  readonly id: string;
  readonly agent: string;
  readonly correlation_id: string;
  /** A JSON array of artifact ids. */
  readonly inputs: string;
  readonly status: RunStatus;
  readonly ended_at: number | null;
  /** The other fields, as JSON text. An error's message may hold `\u0000`, which `jsonb` refuses. */
  readonly detail: string;
}

export function toRunRow(run: RunRecord): RunRow {
  const { id, agent, correlationId, inputs, status, endedAt, ...detail } = run;
  return {
    id,
    agent,
    correlation_id: correlationId,
    inputs: JSON.stringify(inputs),
    status,
    ended_at: endedAt ?? null,
    detail: JSON.stringify(detail),
  };
}

export function fromRunRow(row: RunRow): RunRecord {
  const run = {
    id: row.id,
    agent: row.agent,
    correlationId: row.correlation_id,
    inputs: JSON.parse(row.inputs),
    status: row.status,
    ...JSON.parse(row.detail),
  };
  if (row.ended_at !== null) run.endedAt = row.ended_at;
  return run;
}

/** Any text in a form that a text column holds: state keys, subscription keys and delivery ids. */
export function escapeText(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}

export function unescapeText(escaped: string): string {
  return escaped.includes("\\") ? JSON.parse(`"${escaped}"`) : escaped;
}

export interface DeliveryRow extends Omit<Delivery, "artifact"> {
  readonly artifact_id: string;
}

export interface DropRow extends Pick<Drop, "agent" | "reason"> {
  readonly artifact_id: string;
  readonly correlation_id: string;
}

export function fromDeliveryRow({
  id,
  agent,
  subscription,
  at,
}: DeliveryRow): Omit<Delivery, "artifact"> {
  return {
    id: unescapeText(id),
    agent,
    subscription: subscription && unescapeText(subscription),
    at,
  };
}

export function fromDropRow({ agent, artifact_id, correlation_id, reason }: DropRow): Drop {
  return { agent, artifactId: artifact_id, correlationId: correlation_id, reason };
}

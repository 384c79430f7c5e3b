import {
  type Artifact,
  EXTERNAL,
  lastArrived,
  NONE,
  type StoredArtifact,
} from "../../board/artifact.js";
import { checkName, checkNames, checkOptions, invalidArgument } from "../../board/check.js";
import { isPlain } from "../../board/copy.js";
import { show } from "../../board/errors.js";
import { ifGiven } from "../../board/filter.js";
import { limitExceeded } from "../../board/limits.js";
import { admit, parsePayload } from "../../board/parse.js";
import { trailAfter } from "../../board/trail.js";
import { checkType, type FlockType } from "../../board/type.js";
import { checkVisibility, PUBLIC, type Visibility } from "../../board/visibility.js";
import type { Refusal } from "../../store/backend.js";
import { noSuchArtifact } from "../../store/store.js";
import { route } from "../intake/route.js";
import { tracedPublish } from "../observe/traced-publish.js";
import { idsOf } from "../run/records.js";
import type { Runtime } from "../runtime.js";

/** Options of `publish`. */
export interface PublishOptions {
  tags?: readonly string[];
  /** Default public. */
  visibility?: Visibility;
  /** The workflow to join. Default: that of `replyTo`, else a new one. */
  correlationId?: string;
  /** The artifacts this one answers: they become its parents. */
  replyTo?: Pick<Artifact, "id"> | readonly Pick<Artifact, "id">[];
  /** Publishing this type with this key again stores nothing, and returns the first artifact. */
  idempotencyKey?: string;
  metadata?: Record<string, unknown>;
}

export const PUBLISH_OPTIONS = [
  "tags",
  "visibility",
  "correlationId",
  "replyTo",
  "idempotencyKey",
  "metadata",
];

/** The checked options of a publication. */
export interface Envelope {
  readonly type: FlockType;
  readonly producedBy: string;
  readonly tags: readonly string[];
  readonly visibility: Visibility;
  readonly correlationId: string | undefined;
  readonly replyTo: readonly string[];
  readonly idempotencyKey: string | undefined;
  readonly metadata: Record<string, unknown> | undefined;
}

export function toEnvelope(
  runtime: Runtime,
  type: FlockType,
  options: PublishOptions,
  method: string,
  known = PUBLISH_OPTIONS,
): Envelope {
  runtime.roster.register(checkType(type, method));
  checkOptions(options, known, method);
  const { tags, visibility, correlationId, replyTo, idempotencyKey, metadata } = options;
  if (metadata !== undefined && !isPlain(metadata))
    throw invalidArgument(`metadata must be a plain object, not ${show(metadata)}.`);
  return {
    type,
    producedBy: EXTERNAL,
    tags: tags === undefined ? NONE : checkNames(tags, "tags"),
    visibility: ifGiven(visibility, checkVisibility) ?? PUBLIC,
    correlationId:
      correlationId === undefined ? undefined : checkName(correlationId, "correlationId"),
    replyTo: replyTo === undefined ? NONE : [replyTo].flat().map(idOfReply),
    idempotencyKey:
      idempotencyKey === undefined ? undefined : checkName(idempotencyKey, "idempotencyKey"),
    metadata:
      metadata &&
      admit(metadata, {
        code: "invalid_payload",
        subject: "Invalid metadata",
        limits: runtime.settings.limits,
      }),
  };
}

function idOfReply(artifact: Pick<Artifact, "id">): string {
  if (typeof artifact?.id === "string") return artifact.id;
  throw invalidArgument(
    `replyTo takes artifacts, as publish() returns them, not ${show(artifact)}.`,
  );
}

export function parseFor(
  { settings }: Runtime,
  { name, schema }: FlockType,
  payload: unknown,
  place = "",
): unknown {
  return parsePayload(schema, payload, {
    code: "invalid_payload",
    subject: `Invalid ${name} payload${place}`,
    limits: settings.limits,
  });
}

/**
 * Commits a parsed payload, or a promise of one, and returns the artifact that stands for it.
 * `beforeCommit` sees the artifact before any agent can.
 */
export async function publishParsed(
  runtime: Runtime,
  envelope: Envelope,
  parsed: unknown,
  beforeCommit?: (artifact: StoredArtifact) => void,
): Promise<StoredArtifact> {
  const {
    activity,
    spans,
    settings: { limits },
  } = runtime;
  activity.begin();
  try {
    const payload = parsed instanceof Promise ? await parsed : parsed;
    if (!runtime.isOpen) await runtime.open();
    const parents =
      envelope.replyTo.length === 0 ? NONE : await parentsOf(runtime, envelope.replyTo);
    if (runtime.coordination.backlog() >= limits.queuedRuns) {
      throw limitExceeded(
        "Too many runs are queued; publishMany() would wait for room",
        "queuedRuns",
        limits,
      );
    }
    const result = spans.enabled
      ? tracedPublish(runtime, envelope, payload, parents, (traceparent) =>
          commit(runtime, toStored(runtime, envelope, payload, parents, traceparent), beforeCommit),
        )
      : commit(runtime, toStored(runtime, envelope, payload, parents), beforeCommit);
    return result instanceof Promise ? await result : result;
  } finally {
    activity.end();
  }
}

function commit(
  runtime: Runtime,
  artifact: StoredArtifact,
  beforeCommit?: (artifact: StoredArtifact) => void,
): StoredArtifact | Promise<StoredArtifact> {
  const artifacts = [artifact];
  const { open, queue } = route(runtime, artifacts);
  beforeCommit?.(artifact);
  const standing = (refusal: Refusal | undefined) =>
    refusal?.refused === "duplicate" ? refusal.first : artifact;
  const result = runtime.ledger.commit({ artifacts, open, queue });
  return result instanceof Promise ? result.then(standing) : standing(result);
}

async function parentsOf({ backend }: Runtime, ids: readonly string[]): Promise<StoredArtifact[]> {
  const found = await backend.artifacts({ ids });
  return [...new Set(ids)].map((id) => {
    const parent = found.find((artifact) => artifact.id === id);
    if (!parent) throw noSuchArtifact(id);
    return parent;
  });
}

function toStored(
  runtime: Runtime,
  envelope: Envelope,
  payload: unknown,
  parents: readonly StoredArtifact[],
  traceparent?: string,
): StoredArtifact {
  const { type, producedBy, tags, visibility, idempotencyKey, metadata } = envelope;
  const id = runtime.newId();
  return {
    id,
    seq: 0,
    type: type.name,
    payload,
    producedBy,
    correlationId: envelope.correlationId ?? lastArrived(parents)?.correlationId ?? id,
    parents: idsOf(parents),
    tags,
    visibility,
    createdAt: Date.now(),
    writtenAs: type,
    trail: trailAfter(parents),
    extras:
      (metadata ?? idempotencyKey ?? traceparent)
        ? { metadata, idempotencyKey, traceparent }
        : undefined,
  };
}

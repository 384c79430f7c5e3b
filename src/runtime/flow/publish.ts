import {
  type Artifact,
  EXTERNAL,
  lastArrived,
  NONE,
  type StoredArtifact,
} from "../../board/artifact.js";
import {
  checkName,
  checkNames,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../../board/check.js";
import { show } from "../../board/errors.js";
import { limitExceeded } from "../../board/limits.js";
import { admit, type ParseOptions, parsePayload } from "../../board/parse.js";
import { trailAfter } from "../../board/trail.js";
import { checkType, type FlockType } from "../../board/type.js";
import { checkVisibility, PUBLIC, type Visibility } from "../../board/visibility.js";
import type { Refusal } from "../../store/change.js";
import { noSuchArtifact } from "../../store/store.js";
import { isPlain } from "../../util/copy.js";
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

export function parseFor(runtime: Runtime, type: FlockType, payload: unknown): unknown {
  return parsePayload(type.schema, payload, originOf(runtime, type));
}

export function originOf({ settings }: Runtime, { name }: FlockType): ParseOptions {
  return { code: "invalid_payload", subject: `Invalid ${name} payload`, limits: settings.limits };
}

/** Sees an artifact before any agent can. */
type BeforeCommit = (artifact: StoredArtifact) => void;

/** Commits a parsed payload, or a promise of one, and gives the artifact that stands for it: at once if it can. */
export function publishParsed(
  runtime: Runtime,
  envelope: Envelope,
  parsed: unknown,
  beforeCommit?: BeforeCommit,
): StoredArtifact | Promise<StoredArtifact> {
  const ready = runtime.isOpen && envelope.replyTo.length === 0 && !(parsed instanceof Promise);
  return ready
    ? publishNow(runtime, envelope, parsed, NONE, beforeCommit)
    : publishLater(runtime, envelope, parsed, beforeCommit);
}

function publishLater(
  runtime: Runtime,
  envelope: Envelope,
  parsed: unknown,
  beforeCommit?: BeforeCommit,
): Promise<StoredArtifact> {
  return runtime.activity.during(async () => {
    const payload = parsed instanceof Promise ? await parsed : parsed;
    if (!runtime.isOpen) await runtime.open();
    const parents =
      envelope.replyTo.length === 0 ? NONE : await parentsOf(runtime, envelope.replyTo);
    return publishNow(runtime, envelope, payload, parents, beforeCommit);
  });
}

function publishNow(
  runtime: Runtime,
  envelope: Envelope,
  payload: unknown,
  parents: readonly StoredArtifact[],
  beforeCommit?: BeforeCommit,
): StoredArtifact | Promise<StoredArtifact> {
  const { activity, coordination, spans, settings } = runtime;
  if (coordination.backlog() >= settings.limits.queuedRuns) {
    throw limitExceeded(
      "Too many runs are queued; publishMany() would wait for room",
      "queuedRuns",
      settings.limits,
    );
  }
  const store = (traceparent?: string) =>
    commit(runtime, toStored(runtime, envelope, payload, parents, traceparent), beforeCommit);
  activity.begin();
  try {
    return spans.enabled ? tracedPublish(runtime, envelope, payload, parents, store) : store();
  } finally {
    activity.end();
  }
}

function commit(
  runtime: Runtime,
  artifact: StoredArtifact,
  beforeCommit?: BeforeCommit,
): StoredArtifact | Promise<StoredArtifact> {
  const artifacts = [artifact];
  const { open, queue } = route(runtime, artifacts);
  beforeCommit?.(artifact);
  const result = runtime.ledger.commit({ artifacts, open, queue });
  return result ? standing(artifact, result) : artifact;
}

async function standing(
  artifact: StoredArtifact,
  result: Refusal | Promise<Refusal | undefined>,
): Promise<StoredArtifact> {
  const refusal = await result;
  return refusal?.refused === "duplicate" ? refusal.first : artifact;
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

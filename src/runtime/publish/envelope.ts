import { type Artifact, EXTERNAL, NONE } from "../../board/artifact.js";
import {
  checkName,
  checkNames,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../../board/check.js";
import { show } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { checkLocals, type Locals } from "../../board/origin.js";
import { admit, checkEnvelopePart } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import { checkVisibility, PUBLIC, type Visibility } from "../../board/visibility.js";
import { isPlain } from "../../util/copy.js";

/** Options of `publish`. */
export interface PublishOptions {
  tags?: readonly string[];
  /** Default public. */
  visibility?: Visibility;
  /** The workflow to join. Default: that of the newest `replyTo`, else a new one. */
  correlationId?: string;
  /** The artifacts this one answers: they become its parents. */
  replyTo?: Pick<Artifact, "id"> | readonly Pick<Artifact, "id">[];
  /** Publishing this type with this key again stores nothing, and returns the first artifact. With another visibility it is a conflict. */
  idempotencyKey?: string;
  metadata?: Record<string, unknown>;
  /** Becomes `ctx.locals` in all that follows from this artifact. It is never stored, copied, logged or shown to a model. */
  locals?: Partial<Locals>;
}

export const PUBLISH_OPTIONS = [
  "tags",
  "visibility",
  "correlationId",
  "replyTo",
  "idempotencyKey",
  "metadata",
  "locals",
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
  readonly locals: Partial<Locals> | undefined;
}

export function toEnvelope(
  type: FlockType,
  options: PublishOptions,
  method: string,
  known: readonly string[],
  limits: Limits,
): Envelope {
  checkOptions(options, known, method);
  const { tags, visibility, correlationId, replyTo, idempotencyKey, metadata } = options;
  if (metadata !== undefined && !isPlain(metadata))
    throw invalidArgument(`metadata must be a plain object, not ${show(metadata)}.`);
  if (tags !== undefined) checkEnvelopePart(tags, "Invalid tags", limits);
  if (visibility !== undefined) checkEnvelopePart(visibility, "Invalid visibility", limits);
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
    locals: options.locals === undefined ? undefined : checkLocals(options.locals, "locals"),
    metadata:
      metadata && admit(metadata, { code: "invalid_payload", subject: "Invalid metadata", limits }),
  };
}

function idOfReply(artifact: Pick<Artifact, "id">): string {
  if (typeof artifact?.id === "string") return artifact.id;
  throw invalidArgument(
    `replyTo takes artifacts, as publish() returns them, not ${show(artifact)}.`,
  );
}

import { copy } from "../util/copy.js";
import { type Artifact, damageOf, type StoredArtifact, toArtifact } from "./artifact.js";
import { FlockError, toError, ValidationError, type ValidationIssue } from "./errors.js";
import { outputSchema } from "./output-schema.js";
import { issuesOf, reparse } from "./parse.js";
import type { FlockType } from "./type.js";

const NEWER_CODE = "it was written by newer code";

/** A reader's own copy of a payload as today's `type`: migrated if older, checked if it was stored. */
export function readPayload(artifact: StoredArtifact, type: FlockType): unknown {
  if (artifact.writtenAs === type) return copy(artifact.payload);
  checkUndamaged(artifact);
  const { version } = artifact.writtenAs;
  if (version > type.version) {
    throw stale(artifact, type, [{ path: "", message: NEWER_CODE }], "Upgrade this process.");
  }
  if (version < type.version && type.migrate) return migrated(artifact, type, type.migrate);

  const result = reparse(outputSchema(type.schema, "shape"), artifact.payload);
  if (result.success) return result.data;
  const next = Math.max(type.version, version + 1);
  const fix = `Give the type a migration: flockType("${type.name}", schema, { version: ${next}, migrate }).`;
  throw stale(artifact, type, issuesOf(result.error), fix);
}

/** {@link readPayload} with its envelope; without a `type`, the payload as it was stored. */
export function readArtifact(artifact: StoredArtifact, type: FlockType | undefined): Artifact {
  return toArtifact(artifact, type ? readPayload(artifact, type) : copy(artifact.payload));
}

/** For lists, where one unreadable payload must not fail the rest: what `read` gives, or an envelope that says why not. */
export function readEntry(
  artifact: StoredArtifact,
  read: () => Artifact,
  explain = (error: Error) => error.message,
): Artifact {
  try {
    return read();
  } catch (error) {
    const { metadata: _, ...envelope } = toArtifact(artifact, null);
    return { ...envelope, payload: undefined, unreadable: explain(toError(error)) };
  }
}

/** Whether an error says that a payload has a higher version than its reader knows. */
export function needsNewerCode(error: unknown): boolean {
  return error instanceof ValidationError && error.issues[0]?.message === NEWER_CODE;
}

/** Refuses an artifact whose stored bytes could not be decoded. */
export function checkUndamaged(artifact: StoredArtifact): void {
  if (artifact.extras?.damaged)
    throw new FlockError("store_format", damageOf(artifact), { retryable: false });
}

function migrated(
  artifact: StoredArtifact,
  type: FlockType,
  migrate: NonNullable<FlockType["migrate"]>,
): unknown {
  let issues: ValidationIssue[];
  let cause: unknown;
  try {
    const result = reparse(
      type.schema,
      migrate(copy(artifact.payload), artifact.writtenAs.version),
    );
    if (result.success) return result.data;
    issues = issuesOf(result.error);
  } catch (error) {
    cause = error;
    issues = [{ path: "", message: toError(error).message }];
  }
  throw stale(artifact, type, issues, "Correct the type's migrate function.", cause);
}

function stale(
  artifact: StoredArtifact,
  type: FlockType,
  issues: ValidationIssue[],
  fix: string,
  cause?: unknown,
) {
  const subject = `The stored ${type.name} ${artifact.id} (version ${artifact.writtenAs.version}) does not fit today's schema (version ${type.version})`;
  const error = new ValidationError("stale_payload", subject, issues, { cause, retryable: false });
  error.message += `. ${fix}`;
  return error;
}

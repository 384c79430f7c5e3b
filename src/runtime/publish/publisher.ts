import type { AgentRegistry } from "../../agent/registry.js";
import { lastArrived, NONE, type StoredArtifact } from "../../board/artifact.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { type ParseOptions, parsePayload } from "../../board/parse.js";
import { trailAfter } from "../../board/trail.js";
import { checkType, type FlockType } from "../../board/type.js";
import type { StoreBackend } from "../../store/backend.js";
import { noSuchArtifact } from "../../store/store.js";
import type { CommitResult, Committer } from "../commit/committer.js";
import { idsOf } from "../commit/records.js";
import type { Router } from "../commit/router.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import { type Envelope, PUBLISH_OPTIONS, type PublishOptions, toEnvelope } from "./envelope.js";
import { type PublishSpanParts, publishInSpan } from "./publish-span.js";

interface Parts extends PublishSpanParts {
  readonly registry: AgentRegistry;
  readonly backend: StoreBackend;
  readonly router: Router;
  readonly committer: Committer;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly limits: Limits;
  newId(): string;
  queuedRuns(): number;
}

/** The artifact that was stored, or the earlier one with its idempotency key. It is a promise only if that takes time. */
type Published = StoredArtifact | Promise<StoredArtifact>;

/** Sees an artifact before any agent can. If it throws, nothing is committed. */
type BeforeCommit = (artifact: StoredArtifact) => void;

/** Puts what the host or a source publishes on the board. */
export class Publisher {
  constructor(private readonly parts: Parts) {}

  /** Checks the type and options given to `method`. */
  envelope(
    type: FlockType,
    options: PublishOptions,
    method: string,
    known = PUBLISH_OPTIONS,
  ): Envelope {
    this.parts.registry.register(checkType(type, method));
    return toEnvelope(type, options, method, known, this.parts.limits);
  }

  parseOptions({ name }: FlockType): ParseOptions {
    const subject = `Invalid ${name} payload`;
    return { code: "invalid_payload", subject, limits: this.parts.limits };
  }

  /** Validates a payload and commits it. It is refused if the queue is full. */
  publish(envelope: Envelope, payload: unknown, beforeCommit?: BeforeCommit): Published {
    const { type } = envelope;
    const parsed = parsePayload(type.schema, payload, this.parseOptions(type));
    if (!beforeCommit) return this.commit(envelope, parsed, this.#checkRoom);
    return this.commit(envelope, parsed, (artifact) => {
      this.#checkRoom();
      beforeCommit(artifact);
    });
  }

  /** Commits a parsed payload, or a promise of one, however long the queue is. */
  commit(envelope: Envelope, parsed: unknown, beforeCommit?: BeforeCommit): Published {
    const { lifecycle, activity } = this.parts;
    if (lifecycle.isOpen && envelope.replyTo.length === 0 && !(parsed instanceof Promise))
      return this.#commitNow(envelope, parsed, NONE, beforeCommit);
    return activity.during(async () => {
      const payload = parsed instanceof Promise ? await parsed : parsed;
      if (!lifecycle.isOpen) await lifecycle.open();
      const parents = envelope.replyTo.length === 0 ? NONE : await this.#load(envelope.replyTo);
      return this.#commitNow(envelope, payload, parents, beforeCommit);
    });
  }

  #commitNow(
    envelope: Envelope,
    payload: unknown,
    parents: readonly StoredArtifact[],
    beforeCommit?: BeforeCommit,
  ): Published {
    const { activity, spans } = this.parts;
    activity.begin();
    try {
      if (!spans.isEnabled()) return this.#write(envelope, payload, parents, beforeCommit);
      return publishInSpan(this.parts, envelope, payload, parents, (traceparent) =>
        this.#write(envelope, payload, parents, beforeCommit, traceparent),
      );
    } finally {
      activity.end();
    }
  }

  #write(
    envelope: Envelope,
    payload: unknown,
    parents: readonly StoredArtifact[],
    beforeCommit?: BeforeCommit,
    traceparent?: string,
  ): Published {
    const { router, committer, newId } = this.parts;
    const artifact = toStored(newId(), envelope, payload, parents, traceparent);
    beforeCommit?.(artifact);
    const artifacts = [artifact];
    const { open, queue } = router.route(artifacts);
    const result = committer.commit({ artifacts, open, queue });
    return result ? storedOrFirst(artifact, result) : artifact;
  }

  readonly #checkRoom = (): void => {
    const { queuedRuns, limits } = this.parts;
    if (queuedRuns() < limits.queuedRuns) return;
    const problem = "Too many runs are queued; publishMany() would wait for room";
    throw limitExceeded(problem, "queuedRuns", limits);
  };

  async #load(ids: readonly string[]): Promise<StoredArtifact[]> {
    const found = await this.parts.backend.artifacts({ ids });
    const byId = new Map(found.map((artifact) => [artifact.id, artifact]));
    return [...new Set(ids)].map((id) => {
      const parent = byId.get(id);
      if (!parent) throw noSuchArtifact(id);
      return parent;
    });
  }
}

async function storedOrFirst(
  artifact: StoredArtifact,
  result: CommitResult,
): Promise<StoredArtifact> {
  const refusal = await result;
  return refusal?.refused === "duplicate" ? refusal.first : artifact;
}

function toStored(
  id: string,
  envelope: Envelope,
  payload: unknown,
  parents: readonly StoredArtifact[],
  traceparent?: string,
): StoredArtifact {
  const { type, producedBy, tags, visibility, idempotencyKey, metadata } = envelope;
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

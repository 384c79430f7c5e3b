import type { AgentRegistry } from "../../agent/registry.js";
import { lastArrived, NONE, type StoredArtifact } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { LoadedOrigin } from "../../board/origin.js";
import { type ParseOptions, parsePayload } from "../../board/parse.js";
import { trailAfter } from "../../board/trail.js";
import { checkType, type FlockType } from "../../board/type.js";
import { isSameVisibility } from "../../board/visibility.js";
import type { StoreBackend } from "../../store/backend.js";
import { noSuchArtifact } from "../../store/store.js";
import type { CommitResult, Committer } from "../commit/committer.js";
import { idsOf } from "../commit/records.js";
import type { Router } from "../commit/router.js";
import type { Subject } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { Origins } from "../origin/origins.js";
import type { RunScopes } from "../origin/run-scopes.js";
import { type Envelope, PUBLISH_OPTIONS, type PublishOptions, toEnvelope } from "./envelope.js";
import { type PublishSpanParts, publishInSpan } from "./publish-span.js";

interface Parts extends PublishSpanParts {
  readonly registry: AgentRegistry;
  readonly backend: StoreBackend;
  readonly router: Router;
  readonly committer: Committer;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly origins: Origins;
  readonly scopes: RunScopes;
  readonly limits: Limits;
  /** The calls that wait for the run with this subject now wait for the work on this artifact too. */
  onPublishedByRun(subject: Subject, artifactId: string): void;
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
    const envelope = toEnvelope(type, options, method, known, this.parts.limits);
    if (envelope.locals) this.parts.origins.checkShareable(envelope.locals);
    return envelope;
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

  /** Validates a payload, and gives its artifact to `write` in place of committing it. It is an origin of its own. */
  async handOver(
    envelope: Envelope,
    payload: unknown,
    write: (artifact: StoredArtifact) => Promise<void>,
  ): Promise<StoredArtifact> {
    const { lifecycle, spans, newId } = this.parts;
    const { type, replyTo } = envelope;
    const parsed = await parsePayload(type.schema, payload, this.parseOptions(type));
    await lifecycle.open();
    const parents = replyTo.length === 0 ? NONE : await this.#load(replyTo);
    const give = async (traceparent?: string) => {
      const id = newId();
      const artifact = { ...toStored(id, envelope, parsed, parents, traceparent), origin: { id } };
      await write(artifact);
      return artifact;
    };
    return spans.isEnabled() ? publishInSpan(this.parts, envelope, parsed, parents, give) : give();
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
    const { origins, newId } = this.parts;
    const artifact = toStored(newId(), envelope, payload, parents, traceparent);
    this.#setOrigin(artifact, envelope);
    if (parents.length > 0) this.parts.router.recordForks([artifact], { inputs: parents });
    beforeCommit?.(artifact);
    if (!envelope.locals) return this.#routeAndCommit(artifact);

    // The work that the commit starts keeps the locals from here on. A repeated key starts none.
    const state = Object.assign(origins.retain(artifact.id), { callerLocals: envelope.locals });
    let published: Published | undefined;
    try {
      published = this.#routeAndCommit(artifact);
      if (published instanceof Promise) published = published.finally(() => origins.release(state));
      return published;
    } finally {
      if (!(published instanceof Promise)) origins.release(state);
    }
  }

  /** What a run publishes into its own workflow is more of the same work, unless it brings locals of its own. */
  #setOrigin(
    artifact: { -readonly [Key in keyof StoredArtifact]: StoredArtifact[Key] },
    { locals }: Envelope,
  ): void {
    const run = this.parts.scopes.currentIn(artifact.correlationId);
    if (run) this.parts.onPublishedByRun(run.subject, artifact.id);
    artifact.origin = run && !locals ? run.origin : new LoadedOrigin(artifact.id, artifact);
  }

  #routeAndCommit(artifact: StoredArtifact): Published {
    const artifacts = [artifact];
    const { open, queue } = this.parts.router.route(artifacts);
    const result = this.parts.committer.commit({ artifacts, open, queue });
    return result ? storedOrFirst(artifact, result) : artifact;
  }

  readonly #checkRoom = (): void => {
    const { queuedRuns, committer, limits } = this.parts;
    if (queuedRuns() + committer.unwrittenRuns < limits.queuedRuns) return;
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
  if (refusal?.refused !== "duplicate") return artifact;
  if (isSameVisibility(refusal.first.visibility, artifact.visibility)) return refusal.first;
  throw new FlockError(
    "conflict",
    `This idempotencyKey has been used for a ${artifact.type} with another visibility, so nothing was published. Keys are shared by all callers: put the tenant's id into the key.`,
    { retryable: false },
  );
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
    origin: undefined,
    extras:
      (metadata ?? idempotencyKey ?? traceparent)
        ? { metadata, idempotencyKey, traceparent }
        : undefined,
  };
}

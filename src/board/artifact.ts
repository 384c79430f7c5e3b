import { copy } from "../util/copy.js";
import { defineLazy } from "../util/lazy.js";
import type { FlockType, PayloadOf } from "./type.js";
import type { Visibility } from "./visibility.js";

/** A payload on the board, with its envelope. It is your own copy. */
export interface Artifact<Payload = unknown, Name extends string = string> {
  readonly id: string;
  /** Its place on the board: later artifacts have higher numbers. */
  readonly seq: number;
  readonly type: Name;
  readonly payload: Payload;
  /** The agent's name, or `"external"` for the host application. */
  readonly producedBy: string;
  /** Shared by all artifacts of one workflow. */
  readonly correlationId: string;
  /** The ids of the artifacts it was made from. */
  readonly parents: readonly string[];
  readonly tags: readonly string[];
  readonly visibility: Visibility;
  readonly createdAt: Date;
  readonly metadata?: Record<string, unknown>;
  /**
   * Why the payload could not be read, if so. The artifact then has no `payload` and no `metadata`.
   *
   * A payload that does not fit today's schema is marked in a request's `inputs` and in the
   * `artifacts` of `run()`, while dead letters and reports give it as it was stored. A request also
   * marks an input whose redactor throws, with only the error's name. Damaged bytes are marked in
   * every list of work.
   */
  readonly unreadable?: string;
}

/** The {@link Artifact} of a type; of a union of types, a union that `type` tells apart. */
export type ArtifactOf<Type> = Type extends { isEveryType: true }
  ? Artifact
  : Type extends FlockType
    ? Artifact<PayloadOf<Type>, Type["name"]>
    : never;

/** The nearest ancestor of each type, nearest first. Gates pair by it without reading the store. */
export interface Trail {
  readonly type: string;
  readonly id: string;
  readonly next: Trail | undefined;
}

/** Names the artifact that some work began with: one that the host or a source published. */
export interface OriginRef {
  readonly id: string;
}

/** An artifact as the runtime and the stores share it. Users only ever get copies. */
export interface StoredArtifact
  extends Omit<Artifact, "seq" | "createdAt" | "metadata" | "unreadable"> {
  /** Set by the store, in the commit. */
  seq: number;
  /** Epoch milliseconds. */
  readonly createdAt: number;
  /**
   * Stores keep the `version`. Until it has been through a file this is the very type that parsed
   * the payload, which spares readers with the same type a second check.
   */
  readonly writtenAs: { readonly version: number };
  readonly trail: Trail | undefined;
  /** An origin names itself. Absent on what was made from several origins, by a timer, or by release 0.1. */
  readonly origin?: OriginRef;
  /** What most artifacts lack, kept apart so that they stay small. */
  readonly extras: ArtifactExtras | undefined;
}

/** The optional parts of a {@link StoredArtifact}. */
export interface ArtifactExtras {
  readonly metadata?: Record<string, unknown>;
  /** Unique within the artifact's type. */
  readonly idempotencyKey?: string;
  /** The span that produced it, as a W3C `traceparent`. */
  readonly traceparent?: string;
  /** Its place in the fan-outs above it, outermost first. `all()` sorts by it. */
  readonly forks?: readonly Fork[];
  /** The stored payload and metadata, if either cannot be decoded. A store writes them back as they were. */
  readonly damaged?: {
    readonly payload: string | Uint8Array;
    readonly metadata: string | Uint8Array | null;
  };
}

/** An ancestor that was one of several of its type. */
export type Fork = readonly [producedBy: string, seq: number];

export const EXTERNAL = "external";

/** Shared by every empty list on the board. */
export const NONE: readonly never[] = Object.freeze([]);

/**
 * Every output of a batch or gather has all its inputs as parents. Such a list is kept once, and a
 * reader's copy of it is made only if the reader looks at it.
 */
export function isLongList(parents: readonly string[]): boolean {
  return parents.length > 16;
}

/** A reader's own copy of an artifact, around a `payload` that is already the reader's own. */
export function toArtifact(
  stored: StoredArtifact,
  payload: unknown = copy(stored.payload),
): Artifact {
  const { parents } = stored;
  const isLazy = isLongList(parents);
  let artifact: Artifact = {
    id: stored.id,
    seq: stored.seq,
    type: stored.type,
    payload,
    producedBy: stored.producedBy,
    correlationId: stored.correlationId,
    parents: isLazy ? NONE : [...parents],
    tags: [...stored.tags],
    visibility: copy(stored.visibility),
    createdAt: new Date(stored.createdAt),
  };
  const metadata = stored.extras?.metadata;
  if (stored.extras?.damaged) artifact = { ...artifact, unreadable: damageOf(stored) };
  else if (metadata) artifact = { ...artifact, metadata: copy(metadata) };
  return isLazy ? copyParentsOnRead(artifact, parents) : artifact;
}

function copyParentsOnRead(artifact: Artifact, parents: readonly string[]): Artifact {
  return defineLazy(artifact, "parents", () => [...parents]);
}

/** What to say of an artifact whose stored bytes cannot be decoded. */
export function damageOf({ type, id }: StoredArtifact): string {
  return `The stored ${type} ${id} is damaged: its payload or metadata cannot be decoded. Restore it from a backup, or end its work and prune it.`;
}

/** The input that arrived last: outputs join its workflow. */
export function lastArrived(inputs: readonly StoredArtifact[]): StoredArtifact | undefined {
  let last = inputs[0];
  for (const input of inputs) if (input.seq > (last as StoredArtifact).seq) last = input;
  return last;
}

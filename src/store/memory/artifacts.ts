import type { StoredArtifact } from "../../board/artifact.js";
import { type ArtifactQuery, matches } from "../../board/filter.js";
import type { PruneRule } from "../backend.js";
import { Log } from "./log.js";
import { firstWhere, page } from "./page.js";

const byId = (artifact: StoredArtifact) => artifact.id;
const byType = (artifact: StoredArtifact) => artifact.type;
const byProducer = (artifact: StoredArtifact) => artifact.producedBy;
const byWorkflow = (artifact: StoredArtifact) => artifact.correlationId;

function idempotencyKeyOf({ type, extras }: StoredArtifact): string | undefined {
  return extras?.idempotencyKey === undefined ? undefined : `${type}\0${extras.idempotencyKey}`;
}

/** The artifacts of a board in memory. */
export class ArtifactTable {
  readonly #log = new Log<StoredArtifact>();
  readonly #byIdempotencyKey = new Map<string, StoredArtifact>();
  lastSeq = 0;

  get all(): readonly StoredArtifact[] {
    return this.#log.rows;
  }

  add(artifact: StoredArtifact, seq = artifact.seq): void {
    artifact.seq = seq;
    this.lastSeq = seq;
    this.#log.rows.push(artifact);
    const key = idempotencyKeyOf(artifact);
    if (key !== undefined) this.#byIdempotencyKey.set(key, artifact);
  }

  duplicateOf(artifact: StoredArtifact): StoredArtifact | undefined {
    const key = idempotencyKeyOf(artifact);
    return key === undefined ? undefined : this.#byIdempotencyKey.get(key);
  }

  select(query: ArtifactQuery): StoredArtifact[] {
    const rows = this.#candidates(query);
    const start = firstWhere(rows, ({ seq }) => seq > (query.after ?? -Infinity));
    const end = firstWhere(rows, ({ seq }) => seq >= (query.before ?? Infinity));
    return page(rows, query, (artifact) => matches(artifact, query), start, end);
  }

  count({ offset, limit, newestFirst, ...conditions }: ArtifactQuery): number {
    const { types, ...others } = conditions;
    const indexAnswers = Object.values(others).every((condition) => condition === undefined);
    return (indexAnswers ? this.#candidates({ types }) : this.select(conditions)).length;
  }

  prune(
    { before, keep = Infinity, types }: PruneRule,
    needed: (artifact: StoredArtifact) => boolean,
  ): StoredArtifact[] {
    const selected = this.#candidates({ types });
    const surplus = Math.max(selected.length - keep, 0);
    const lastSurplusSeq = selected[surplus - 1]?.seq ?? -Infinity;
    const removed = this.#log.remove(
      before === undefined && !types ? surplus : this.all.length,
      (artifact) =>
        (artifact.seq <= lastSurplusSeq || artifact.createdAt < (before ?? -Infinity)) &&
        (types?.includes(artifact.type) ?? true) &&
        !needed(artifact),
    );
    for (const artifact of removed) this.#byIdempotencyKey.delete(idempotencyKeyOf(artifact) ?? "");
    return removed;
  }

  #candidates({ ids, correlationId, types, producedBy }: ArtifactQuery): readonly StoredArtifact[] {
    if (ids) return this.#anyOf(byId, ids);
    if (correlationId !== undefined) return this.#log.find(byWorkflow, correlationId);
    if (types) return this.#anyOf(byType, types);
    return producedBy ? this.#anyOf(byProducer, producedBy) : this.all;
  }

  #anyOf(
    index: (artifact: StoredArtifact) => string,
    keys: readonly string[],
  ): readonly StoredArtifact[] {
    if (keys.length === 1) return this.#log.find(index, keys[0] as string);
    return [...new Set(keys)]
      .flatMap((key) => this.#log.find(index, key))
      .sort((a, b) => a.seq - b.seq);
  }
}

import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { type ArtifactQuery, matches } from "../../board/filter.js";
import { tagsNeededBy } from "../../board/tags.js";
import type { PruneRule } from "../backend.js";
import { Log } from "./log.js";
import { firstWhere, page } from "./page.js";

type Rows = readonly StoredArtifact[];
type Index = (artifact: StoredArtifact) => string | readonly string[];

/** So few are read sooner than another index is built. */
const FEW_ROWS = 100;

const byId = (artifact: StoredArtifact) => artifact.id;
const byType = (artifact: StoredArtifact) => artifact.type;
const byProducer = (artifact: StoredArtifact) => artifact.producedBy;
const byWorkflow = (artifact: StoredArtifact) => artifact.correlationId;
const byOrigin = (artifact: StoredArtifact) => artifact.origin?.id ?? NONE;
const byTag = ({ tags }: StoredArtifact) => (tags.length > 1 ? [...new Set(tags)] : tags);

function idempotencyKeyOf({ type, extras }: StoredArtifact): string | undefined {
  return extras?.idempotencyKey === undefined ? undefined : `${type}\0${extras.idempotencyKey}`;
}

/** The artifacts of a board in memory. */
export class ArtifactTable {
  readonly #log = new Log<StoredArtifact>();
  readonly #byIdempotencyKey = new Map<string, StoredArtifact>();
  lastSeq = 0;
  #latestTime = -Infinity;
  /** The most by which an artifact is older than one before it on the board. */
  #greatestLag = 0;

  get all(): readonly StoredArtifact[] {
    return this.#log.rows;
  }

  add(artifact: StoredArtifact, seq = artifact.seq): void {
    artifact.seq = seq;
    this.lastSeq = seq;
    const { createdAt } = artifact;
    if (createdAt >= this.#latestTime) this.#latestTime = createdAt;
    else this.#greatestLag = Math.max(this.#greatestLag, this.#latestTime - createdAt);
    this.#log.rows.push(artifact);
    const key = idempotencyKeyOf(artifact);
    if (key !== undefined) this.#byIdempotencyKey.set(key, artifact);
  }

  get(id: string): StoredArtifact | undefined {
    return this.#log.find(byId, id)[0];
  }

  duplicateOf(artifact: StoredArtifact): StoredArtifact | undefined {
    const key = idempotencyKeyOf(artifact);
    return key === undefined ? undefined : this.#byIdempotencyKey.get(key);
  }

  select(query: ArtifactQuery): StoredArtifact[] {
    const { newestFirst, offset = 0, limit = Infinity } = query;
    const { lists, isExact } = this.#candidates(query);
    const test = isExact ? undefined : (artifact: StoredArtifact) => matches(artifact, query);
    const pageOf = (rows: Rows, paging: ArtifactQuery) =>
      page(rows, paging, test, ...this.#span(rows, query));
    if (lists.length === 1) return pageOf(lists[0] as Rows, query);
    // An artifact is in the list of each of its tags.
    const found = lists.flatMap((rows) => pageOf(rows, { newestFirst, limit: offset + limit }));
    return [...new Set(found)]
      .sort((a, b) => (newestFirst ? b.seq - a.seq : a.seq - b.seq))
      .slice(offset, offset + limit);
  }

  count({ offset, limit, newestFirst, ...conditions }: ArtifactQuery): number {
    const { lists, isExact } = this.#candidates(conditions);
    if (!isExact) return this.select(conditions).length;
    const spans = lists.map((rows) => this.#span(rows, conditions));
    return spans.reduce((sum, [start, end]) => sum + Math.max(end - start, 0), 0);
  }

  prune(
    { before, keep = Infinity, types }: PruneRule,
    needed: (artifact: StoredArtifact) => boolean,
  ): StoredArtifact[] {
    const selected = types ? this.select({ types }) : this.all;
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

  /** Lists that together hold all that a query selects, by its narrowest index. `isExact` if all of their spans match. */
  #candidates(query: ArtifactQuery): { lists: readonly Rows[]; isExact: boolean } {
    const { ids, correlationId, originId, types, producedBy, tags, since, until } = query;
    const find = (index: Index, keys: readonly string[]) =>
      (keys.length === 1 ? keys : [...new Set(keys)]).map((key) => this.#log.find(index, key));
    if (ids)
      return {
        lists: [
          find(byId, ids)
            .flat()
            .sort((a, b) => a.seq - b.seq),
        ],
        isExact: false,
      };
    const indexed: [Index, readonly string[]][] = [];
    if (correlationId !== undefined) indexed.push([byWorkflow, [correlationId]]);
    if (originId !== undefined) indexed.push([byOrigin, [originId]]);
    if (types) indexed.push([byType, types]);
    if (producedBy) indexed.push([byProducer, producedBy]);
    const neededTags = tags && tagsNeededBy(tags);
    if (neededTags) indexed.push([byTag, neededTags]);
    let lists: readonly Rows[] | undefined;
    for (const [index, keys] of indexed) {
      if (lists && sizeOf(lists) <= FEW_ROWS) break;
      const found = find(index, keys);
      if (!lists || sizeOf(found) < sizeOf(lists)) lists = found;
    }
    const isExact = indexed.length <= 1 && (tags ?? since ?? until) === undefined;
    return { lists: lists ?? [this.all], isExact };
  }

  /** The positions between which `rows` may match a query's `seq` numbers and times. */
  #span(rows: Rows, query: ArtifactQuery): [start: number, end: number] {
    const { after = -Infinity, before = Infinity, since = -Infinity, until = Infinity } = query;
    // Times are in order but for the lag, so a search that allows for it leaves out no match.
    const lag = this.#greatestLag;
    return [
      firstWhere(rows, ({ seq, createdAt }) => seq > after && createdAt >= since - lag),
      firstWhere(rows, ({ seq, createdAt }) => seq >= before || createdAt >= until + lag),
    ];
  }
}

function sizeOf(lists: readonly Rows[]): number {
  return lists.reduce((sum, { length }) => sum + length, 0);
}

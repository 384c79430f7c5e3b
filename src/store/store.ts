import {
  type Artifact,
  type ArtifactOf,
  damageOf,
  type StoredArtifact,
  toArtifact,
} from "../board/artifact.js";
import { checkCount, checkName, checkOptions, ifGiven, invalidArgument } from "../board/check.js";
import { FlockError, show, showId } from "../board/errors.js";
import {
  type ArtifactFilter,
  type ArtifactQuery,
  toQuery,
  toTime,
  typesIn,
} from "../board/filter.js";
import { readArtifact, readPayload } from "../board/read.js";
import { checkType, type FlockType, type PayloadOf } from "../board/type.js";
import type { StoreBackend } from "./backend.js";

/** The board as the host application reads it: all of it, whatever its visibility, in copies. */
export class Store {
  /** The storage underneath, for the runtime and for tools that read runs and deliveries. */
  readonly backend: StoreBackend;

  constructor(backend: StoreBackend) {
    this.backend = backend;
  }

  /**
   * The payloads of one type, oldest first.
   *
   * @example
   * const reviews = await flock.store.getByType(Review, { producedBy: "reviewer" });
   */
  async getByType<Type extends FlockType>(
    type: Type,
    filter: Omit<ArtifactFilter, "type"> = {},
  ): Promise<PayloadOf<Type>[]> {
    const types = [checkType(type, "getByType()").name];
    const found = await this.#read({ ...toQuery(filter), types });
    return found.map((artifact) => readPayload(artifact, type) as PayloadOf<Type>);
  }

  /** Artifacts with their envelopes, oldest first. Name types by their objects to have them typed and migrated. */
  query<Type extends FlockType>(
    filter: ArtifactFilter<Type> & { type: unknown },
  ): Promise<ArtifactOf<Type>[]>;
  query(filter?: ArtifactFilter): Promise<Artifact[]>;
  async query(filter: ArtifactFilter = {}): Promise<Artifact[]> {
    const found = await this.#read(toQuery(filter));
    const types = typesIn(filter);
    return found.map((artifact) => readArtifact(artifact, types.get(artifact.type)));
  }

  /** How many artifacts `query` would return. */
  async count(filter: ArtifactFilter = {}): Promise<number> {
    const query = toQuery(filter);
    return Math.min(await this.backend.count(query), query.limit ?? Infinity);
  }

  /** One artifact, or `undefined`. */
  async get(id: string): Promise<Artifact | undefined> {
    const [found] = await this.#read({ ids: [checkName(id, "An artifact id")] });
    return found && toArtifact(found);
  }

  /** Artifacts by their position on the board, like `Array.slice`: `slice(-10)` is the last ten. */
  async slice(start: number, end?: number): Promise<Artifact[]> {
    if (!Number.isInteger(start) || !Number.isInteger(end ?? 0)) {
      throw invalidArgument(`slice() takes whole numbers, not ${show(start)} and ${show(end)}.`);
    }
    if (start < 0 && end === undefined) {
      const newest = await this.#read({ newestFirst: true, limit: -start });
      return newest.reverse().map((artifact) => toArtifact(artifact));
    }
    const size = await this.backend.count({});
    const [from, to] = [start, end ?? size].map((index) =>
      index < 0 ? Math.max(size + index, 0) : index,
    ) as [number, number];
    const found = await this.#read({ offset: from, limit: Math.max(to - from, 0) });
    return found.map((artifact) => toArtifact(artifact));
  }

  /** An artifact's ancestors, nearest first, as far back as `depth` generations. */
  async lineage(id: string, options: { depth?: number } = {}): Promise<Artifact[]> {
    checkOptions(options, ["depth"], "lineage()");
    const depth = checkCount(options.depth ?? Infinity, "depth", 0);
    const [start] = await this.#read({ ids: [checkName(id, "An artifact id")] });
    if (!start) throw noSuchArtifact(id);
    return this.#undamaged(await ancestors(this.backend, [start], depth)).map((artifact) =>
      toArtifact(artifact),
    );
  }

  /**
   * Removes artifacts created before a time, or all but the newest `keep`, with their finished
   * runs. What unfinished work needs stays. Returns how many artifacts went. With `type`, the
   * rules apply to the artifacts of that type, or those types, alone.
   *
   * With an artifact go its drops and its idempotency key. A finished run and its transcript go
   * with the run's last input. A workflow's memory and loop counts go with its last artifact and
   * unfinished run. An agent's memory and timer stay.
   */
  async prune(options: {
    before?: Date | number;
    keep?: number;
    type?: ArtifactFilter["type"];
  }): Promise<number> {
    checkOptions(options, ["before", "keep", "type"], "prune()");
    const { types } = toQuery({ type: options.type });
    if (types && !this.backend.prunesByType) {
      throw invalidArgument(
        "This store's backend cannot prune by type. Leave out `type`, or let the backend obey PruneRule.types and set prunesByType.",
      );
    }
    const before = ifGiven(options.before, (time) => toTime(time, "before"));
    const keep = ifGiven(options.keep, (count) => checkCount(count, "keep", 0));
    if (before === undefined && keep === undefined) {
      throw invalidArgument(
        "prune() needs `before` or `keep`, such as prune({ before: new Date() }).",
      );
    }
    return this.backend.prune({
      before,
      keep: keep === Infinity ? undefined : keep,
      ...(types && { types }),
    });
  }

  /** Gives the space that pruning freed back to the system. It needs no room for a second copy. */
  vacuum(): Promise<void> {
    return this.backend.vacuum();
  }

  /**
   * Writes the whole board, unfinished work included, as JSON Lines to a file or a stream, which
   * it ends. The board may be in use. Returns how many artifacts it wrote.
   *
   * An earlier file is replaced only once the export is complete. A board with a damaged artifact
   * is refused, and the error names that artifact.
   *
   * @example
   * await flock.store.exportJsonl("backup/board.jsonl");
   */
  async exportJsonl(destination: string | NodeJS.WritableStream): Promise<number> {
    holdErrors(destination);
    return (await import("./jsonl/export.js")).exportJsonl(this.backend, destination);
  }

  /**
   * Fills this store, which must be empty, from an export in a file or a stream. A bad record is
   * refused by its line, and nothing changes. Returns how many artifacts it read.
   *
   * It checks each record's fields, that no id repeats, and that unfinished work has its artifacts,
   * but not your schemas. It reads UTF-8, or UTF-16 with a byte-order mark, and allows CRLF and
   * blank lines. A line may be 256 MiB long. It holds ids in memory, but no payloads.
   *
   * @example
   * await sqliteStore("board.db").importJsonl("backup/board.jsonl");
   */
  async importJsonl(source: string | AsyncIterable<string | Uint8Array>): Promise<number> {
    holdErrors(source);
    return (await import("./jsonl/import.js")).importJsonl(this.backend, source);
  }

  /** Lets go of files and connections. `flock.close()` does this for its store. Later calls fail with the code `closed`. */
  close(): Promise<void> {
    return this.backend.close();
  }

  async #read(query: ArtifactQuery): Promise<StoredArtifact[]> {
    return this.#undamaged(await this.backend.artifacts(query));
  }

  /** A reader of the board relies on each `payload`, so one that cannot be decoded is an error. */
  #undamaged(artifacts: StoredArtifact[]): StoredArtifact[] {
    const damaged = artifacts.find(({ extras }) => extras?.damaged);
    if (!damaged) return artifacts;
    const board = ["the board", this.backend.location ?? []].flat().join(" ");
    const message = `A row of ${board} cannot be read. ${damageOf(damaged)}`;
    throw new FlockError("store_format", message, { retryable: false });
  }
}

/** A stream that fails before its first use must not crash the process: that use meets the error. */
function holdErrors(stream: unknown): void {
  (stream as Partial<NodeJS.EventEmitter> | undefined)?.on?.("error", () => {});
}

export function noSuchArtifact(id: string): FlockError {
  return new FlockError(
    "not_found",
    `There is no artifact ${showId(id)} on the board. Check the id; retention may have removed it.`,
  );
}

/** The ancestors of `artifacts` that are still on the board, nearest first. */
export async function ancestors(
  backend: StoreBackend,
  artifacts: readonly StoredArtifact[],
  depth: number,
): Promise<StoredArtifact[]> {
  const seen = new Set(artifacts.map(({ id }) => id));
  const generations: StoredArtifact[][] = [];
  for (let generation = artifacts; generation.length > 0 && generations.length < depth; ) {
    // The outputs of one run share one list.
    const ids = [...new Set(generation.map(({ parents }) => parents))]
      .flat()
      .filter((id) => !seen.has(id) && seen.add(id));
    const found = new Map((await backend.artifacts({ ids })).map((parent) => [parent.id, parent]));
    const parents = ids.flatMap((id) => found.get(id) ?? []);
    generations.push(parents);
    generation = parents;
  }
  return generations.flat();
}

import type { AgentDefinition } from "../../agent/definition.js";
import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import { keyOfTagTest } from "../../board/tags.js";
import { hiddenFor, type Visibility } from "../../board/visibility.js";
import type { StoreBackend } from "../../store/backend.js";

const PAGE = 1000;
/** A search that passed fewer artifacts is as quick to repeat as to remember. */
const LEAST_PASSED = 50;
const MOST_STRETCHES = 100;

/** A part of the board that has been searched: between the two `seq` numbers and the two times, an agent can only ever see `seen`. */
interface Stretch {
  readonly since: number;
  readonly until: number;
  readonly after: number;
  readonly before: number;
  /** In the order of the search. */
  readonly seen: readonly Pick<StoredArtifact, "id" | "seq">[];
}

/**
 * Searches the board for an agent. Neither an artifact's visibility nor a definition's identity ever
 * changes, so what one run has found to be hidden, the next need not read again.
 */
export class VisibleQueries {
  readonly #stretches = new WeakMap<AgentDefinition, Map<string, Stretch>>();

  constructor(private readonly backend: StoreBackend) {}

  /** The first `query.limit` artifacts that `accepts`, which is not asked about those that the agent can never see. */
  async find(
    agent: AgentDefinition,
    query: ArtifactQuery,
    accepts: (artifact: StoredArtifact) => boolean,
  ): Promise<StoredArtifact[]> {
    const { limit = Infinity, newestFirst, tags, since = -Infinity, until = Infinity } = query;
    if (limit === 0) return [];
    const key = keyOf(query);
    const earlier = key === undefined ? undefined : this.#stretches.get(agent)?.get(key);
    const known = earlier && (await this.#widen(earlier, agent, query));
    let passed = 0;
    let highest = known ? known.before - 1 : 0;
    // What the store leaves out for its tags or its time shows no `seq`.
    if (earlier && (tags ?? query.since ?? query.until) !== undefined)
      highest = (await this.backend.artifacts({ newestFirst: true, limit: 1 }))[0]?.seq ?? highest;
    const mayShow = (visibility: Visibility, seq: number) => {
      highest = Math.max(highest, seq);
      if (hiddenFor(visibility, agent) !== Infinity) return true;
      passed++;
      return false;
    };
    const countingTags: typeof tags =
      tags &&
      ((each) => {
        if (tags(each)) return true;
        passed++;
        return false;
      });

    const found: StoredArtifact[] = [];
    const seen: Stretch["seen"][number][] = [];
    for await (const page of this.#pages({ ...query, mayShow, tags: countingTags }, known)) {
      for (const artifact of page) {
        if (!mayShow(artifact.visibility, artifact.seq)) continue;
        seen.push({ id: artifact.id, seq: artifact.seq });
        if (accepts(artifact) && found.push(artifact) === limit) break;
      }
      if (found.length === limit) break;
    }
    if (key !== undefined && passed >= LEAST_PASSED) {
      const stop = found.length === limit ? found.at(-1)?.seq : undefined;
      const after = newestFirst && stop ? stop - 1 : 0;
      const before = (newestFirst ? highest : (stop ?? highest)) + 1;
      this.#remember(agent, key, { since, until, after, before, seen });
    }
    return found;
  }

  /** Makes a stretch cover the times of `query`, or gives `undefined` if that adds more than a page. */
  async #widen(
    stretch: Stretch,
    agent: AgentDefinition,
    query: ArtifactQuery,
  ): Promise<Stretch | undefined> {
    const { since = -Infinity, until = Infinity, newestFirst } = query;
    const gaps: ArtifactQuery[] = [];
    if (since < stretch.since) gaps.push({ until: Math.min(until, stretch.since) });
    if (until > stretch.until) gaps.push({ since: Math.max(since, stretch.until) });
    if (gaps.length === 0) return stretch;
    const mayShow = (visibility: Visibility) => hiddenFor(visibility, agent) !== Infinity;
    const seen = [...stretch.seen];
    for (const gap of gaps) {
      const more = await this.backend.artifacts({
        ...query,
        ...gap,
        mayShow,
        before: stretch.before,
        limit: PAGE,
      });
      if (more.length === PAGE) return undefined;
      for (const { id, seq, visibility } of more)
        if (seq > stretch.after && mayShow(visibility)) seen.push({ id, seq });
    }
    return { ...stretch, seen: seen.sort((a, b) => (newestFirst ? b.seq - a.seq : a.seq - b.seq)) };
  }

  async *#pages(
    query: ArtifactQuery,
    known: Stretch | undefined,
  ): AsyncGenerator<StoredArtifact[]> {
    const { limit = Infinity, newestFirst } = query;
    for (const part of known ? partsAround(known, newestFirst) : [{}]) {
      let cursor: ArtifactQuery = {};
      for (let size = Math.min(limit, PAGE); ; size = Math.min(size * 4, PAGE)) {
        const page = await this.backend.artifacts({ ...query, ...part, ...cursor, limit: size });
        yield page;
        if (page.length < size) break;
        cursor = { [newestFirst ? "before" : "after"]: page.at(-1)?.seq };
      }
    }
  }

  #remember(agent: AgentDefinition, key: string, stretch: Stretch): void {
    const stretches = this.#stretches.get(agent) ?? new Map<string, Stretch>();
    this.#stretches.set(agent, stretches.set(key, stretch));
    if (stretches.size > MOST_STRETCHES) stretches.delete(stretches.keys().next().value as string);
  }
}

/** `undefined` for a query that is bounded by `seq` or ids, or whose conditions cannot be compared. */
function keyOf(query: ArtifactQuery): string | undefined {
  const { ids, tags, after, before, types, producedBy, correlationId, newestFirst } = query;
  const tagKey = tags ? keyOfTagTest(tags) : "";
  if ((ids ?? after ?? before) !== undefined || tagKey === undefined) return undefined;
  const isTimed = (query.since ?? query.until) !== undefined;
  return JSON.stringify([types, producedBy, correlationId, newestFirst, tagKey, isTimed]);
}

/** Conditions that together cover the board, in the order of the search. */
function partsAround({ after, before, seen }: Stretch, newestFirst = false): ArtifactQuery[] {
  const within: ArtifactQuery[] = [];
  for (let start = 0; start < seen.length; start += PAGE)
    within.push({ ids: seen.slice(start, start + PAGE).map(({ id }) => id) });
  const older = after > 0 ? [{ before: after + 1 }] : [];
  const newer = { after: before - 1 };
  return newestFirst ? [newer, ...within, ...older] : [...older, ...within, newer];
}

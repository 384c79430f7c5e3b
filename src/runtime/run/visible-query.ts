import type { AgentDefinition } from "../../agent/definition.js";
import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import { hiddenFor, type Visibility } from "../../board/visibility.js";
import type { StoreBackend } from "../../store/backend.js";

const PAGE = 1000;
/** A search that passed fewer hidden artifacts is as quick to repeat as to remember. */
const LEAST_HIDDEN = 50;
const MOST_STRETCHES = 100;

/** A part of the board that has been searched: between the two `seq` numbers, an agent can only ever see `ids`. */
interface Stretch {
  readonly after: number;
  readonly before: number;
  /** In the order of the search. */
  readonly ids: readonly string[];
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
    const { limit = Infinity, newestFirst } = query;
    const key = keyOf(query);
    const known = key === undefined ? undefined : this.#stretches.get(agent)?.get(key);
    let hidden = 0;
    let highest = known ? known.before - 1 : 0;
    const mayShow = (visibility: Visibility, seq: number) => {
      highest = Math.max(highest, seq);
      if (hiddenFor(visibility, agent) !== Infinity) return true;
      hidden++;
      return false;
    };

    const found: StoredArtifact[] = [];
    const ids: string[] = [];
    if (limit === 0) return found;
    for await (const page of this.#pages({ ...query, mayShow }, known)) {
      for (const artifact of page) {
        if (!mayShow(artifact.visibility, artifact.seq)) continue;
        ids.push(artifact.id);
        if (accepts(artifact) && found.push(artifact) === limit) break;
      }
      if (found.length === limit) break;
    }
    if (key !== undefined && hidden >= LEAST_HIDDEN) {
      const stop = found.length === limit ? found.at(-1)?.seq : undefined;
      const after = newestFirst && stop ? stop - 1 : 0;
      const before = (newestFirst ? highest : (stop ?? highest)) + 1;
      this.#remember(agent, key, { after, before, ids });
    }
    return found;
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

/** `undefined` for a query with conditions that differ from run to run, or cannot be compared. */
function keyOf(query: ArtifactQuery): string | undefined {
  const { ids, tags, since, until, after, before } = query;
  if ((ids ?? tags ?? since ?? until ?? after ?? before) !== undefined) return undefined;
  return JSON.stringify([query.types, query.producedBy, query.correlationId, query.newestFirst]);
}

/** Conditions that together cover the board, in the order of the search. */
function partsAround({ after, before, ids }: Stretch, newestFirst = false): ArtifactQuery[] {
  const within: ArtifactQuery[] = [];
  for (let start = 0; start < ids.length; start += PAGE)
    within.push({ ids: ids.slice(start, start + PAGE) });
  const older = after > 0 ? [{ before: after + 1 }] : [];
  const newer = { after: before - 1 };
  return newestFirst ? [newer, ...within, ...older] : [...older, ...within, newer];
}

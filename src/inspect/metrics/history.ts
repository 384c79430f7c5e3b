import type { Drop, RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";

/** What the board still holds of the time since `since`. */
export interface History {
  /** The `seq` up to which `published` counts. */
  readonly lastSeq: number;
  readonly published: ReadonlyMap<string, number>;
  readonly runs: readonly RunRecord[];
  readonly drops: readonly Drop[];
}

const FIRST_PAGE = 1000;

export async function historySince(
  backend: StoreBackend,
  types: readonly string[],
  since: number,
): Promise<History> {
  const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });
  const lastSeq = newest?.seq ?? 0;
  const published = new Map<string, number>();
  for (const type of types)
    published.set(type, await backend.count({ types: [type], since, before: lastSeq + 1 }));

  const runs = await newestWhile(
    (limit) => backend.runs({ newestFirst: true, limit }),
    async (page) => page.filter(({ endedAt = since }) => endedAt >= since),
  );
  // A drop has no time of its own, so it goes by its artifact's.
  const drops = await newestWhile(
    (limit) => backend.drops({ newestFirst: true, limit }),
    async (page) => {
      const ids = [...new Set(page.map(({ artifactId }) => artifactId))];
      const recent = new Set((await backend.artifacts({ ids, since })).map(({ id }) => id));
      return page.filter(({ artifactId }) => recent.has(artifactId));
    },
  );
  return { lastSeq, published, runs, drops };
}

/** Reads further back until the oldest row is too old, so that a long history is never loaded. */
async function newestWhile<Row>(
  read: (limit: number) => Promise<Row[]>,
  keepRecent: (page: Row[]) => Promise<Row[]>,
): Promise<Row[]> {
  for (let limit = FIRST_PAGE; ; limit *= 4) {
    const page = await read(limit);
    const recent = await keepRecent(page);
    if (page.length < limit || recent.at(-1) !== page.at(-1)) return recent;
  }
}

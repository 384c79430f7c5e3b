import type { StoreBackend } from "../backend.js";
import { countArtifacts, selectArtifacts } from "./artifacts.js";
import { postgresCluster } from "./cluster.js";
import { closed } from "./errors.js";
import { type Board, open } from "./open.js";
import type { Settings } from "./options.js";
import { prune, vacuum } from "./prune.js";
import { dump, restore } from "./transfer.js";
import { readState, selectDeliveries, selectDrops, selectRuns } from "./work.js";
import { Writer } from "./writer.js";

export function postgresBackend(settings: Settings): StoreBackend {
  let opening: Promise<Board> | undefined;
  let closing: Promise<void> | undefined;
  const underWay = new Set<Promise<unknown>>();
  const dumps = new Set<AsyncGenerator<unknown>>();

  /** After a failure the next call tries again. */
  function board(): Promise<Board> {
    opening ??= open(settings).catch((error: unknown) => {
      opening = undefined;
      throw error;
    });
    return opening;
  }

  const writer = new Writer(board);

  /** Work sees every commit that was called before it. `close` waits for it, and refuses more. */
  async function use<Result>(work: (board: Board) => Result | Promise<Result>): Promise<Result> {
    if (closing) throw closed();
    const result = writer.drained().then(board).then(work);
    underWay.add(result);
    return result.finally(() => underWay.delete(result));
  }

  const cluster = postgresCluster(settings, () => use((opened) => opened), writer);

  async function close(): Promise<void> {
    await Promise.allSettled([...underWay, writer.drained()]);
    await Promise.allSettled([...dumps].map((records) => records.throw(closed())));
    cluster.stopWaiting();
    // If the server is away, the lease runs out by itself.
    await cluster.leave().catch(() => {});
    await (await opening?.catch(() => undefined))?.db.connections.end();
  }

  return {
    cluster,
    claim: () => use(() => {}),
    commit: (change) => (closing ? Promise.reject(closed()) : writer.commit(change)),
    artifacts: (query) => use(({ db }) => selectArtifacts(db, query)),
    count: (query) => use(({ db }) => countArtifacts(db, query)),
    runs: (query) => use(({ db }) => selectRuns(db, query)),
    deliveries: (query) => use(({ db }) => selectDeliveries(db, query)),
    drops: (query) => use(({ db }) => selectDrops(db, query)),
    state: (key) => use(({ db }) => readState(db, key)),
    prune: (rule) => use(({ db }) => prune(db, rule)),
    vacuum: () => use(({ db }) => vacuum(db)),
    async *dump() {
      const records = dump(await use(({ db }) => db));
      dumps.add(records);
      try {
        yield* records;
      } finally {
        dumps.delete(records);
      }
      // An export that close() has cut short must not pass for a whole one.
      if (closing) throw closed();
    },
    restore: (records) => use((opened) => restore(opened, records)),
    close() {
      closing ??= close();
      return closing;
    },
  };
}

import type { StoreBackend } from "../backend.js";
import { countArtifacts, selectArtifacts } from "./artifacts.js";
import { BoardFile } from "./board-file.js";
import type { Connection } from "./connection.js";
import { closed, unreadable } from "./errors.js";
import { alreadyOwned } from "./lock.js";
import type { Settings } from "./open.js";
import { prune, vacuum } from "./prune.js";
import { readState } from "./state.js";
import { dump, restore } from "./transfer.js";
import { selectDeliveries, selectDrops, selectRuns } from "./work.js";
import { WriteQueue } from "./write-queue.js";

export function sqliteBackend(settings: Settings): StoreBackend {
  const { path } = settings;
  const file = new BoardFile(settings);
  const queue = new WriteQueue(() => file.writable());
  const underWay = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;
  let claimed = false;
  /** Maintenance gives the lock back when it is done, unless the store also claims or commits. */
  let keepsLock = false;
  let maintaining = 0;

  /** Refuses new work once `close` is called, and makes `close` wait for the rest. */
  async function use<Result>(work: () => Promise<Result>): Promise<Result> {
    if (closing) throw closed(path);
    const result = work();
    underWay.add(result);
    try {
      return await result;
    } finally {
      underWay.delete(result);
    }
  }

  /** A read sees every commit that was called before it. */
  const read = <Result>(work: (db: Connection) => Result | Promise<Result>) =>
    use(async () => {
      await queue.unwritten?.catch(() => {});
      try {
        return await work(await file.readable());
      } catch (error) {
        throw unreadable(path, error);
      }
    });

  const maintain = <Result>(work: (db: Connection) => Promise<Result>) =>
    use(async () => {
      maintaining++;
      try {
        return await work(await file.writable());
      } finally {
        if (--maintaining === 0 && !keepsLock) await file.unlock();
      }
    });

  return {
    location: path,
    claim: () =>
      use(async () => {
        keepsLock = true;
        await file.writable();
        if (claimed) throw alreadyOwned(path);
        claimed = true;
      }),
    commit(change) {
      if (closing) return Promise.reject(closed(path));
      keepsLock = true;
      return queue.commit(change);
    },
    artifacts: (query) => read((db) => selectArtifacts(db, query)),
    count: (query) => read((db) => countArtifacts(db, query)),
    runs: (query) => read((db) => selectRuns(db, query)),
    deliveries: (query) => read((db) => selectDeliveries(db, query)),
    drops: (query) => read((db) => selectDrops(db, query)),
    state: (key) => read((db) => readState(db, key)),
    prunesByType: true,
    keepsOrigins: true,
    prune: (rule) => maintain((db) => prune(db, rule, queue)),
    vacuum: () => maintain((db) => vacuum(db, queue)),
    async *dump() {
      const db = await read(() => file.borrow("read"));
      try {
        yield* dump(db);
      } catch (error) {
        throw unreadable(path, error);
      } finally {
        file.release(db);
      }
    },
    restore: (records) =>
      maintain(() =>
        queue.alone(async () => {
          const db = await file.borrow("write");
          await restore(db, records).finally(() => file.release(db));
        }),
      ),
    close() {
      closing ??= Promise.allSettled([...underWay, queue.drained()]).then(() => file.close());
      return closing;
    },
  };
}

/*
 * The Postgres backend. Several processes share one board, and each is a member of its cluster.
 *
 * Setup        options.ts checks the options. open.ts connects, and migrate.ts runs schema.ts's
 *              migrations.
 * Connections  connections.ts wraps the pool, pipeline.ts sends many statements in one round trip,
 *              and database.ts adds transactions, the write lock and retries. errors.ts turns the
 *              driver's errors into store errors.
 * Rows         queries.ts reads rows, write-statements.ts builds the SQL that writes them, and
 *              base64-rows.ts converts their binary columns. parent-lists.ts and state.ts keep long
 *              lists from being written more than once.
 * Commits      writer.ts, transaction.ts, read-set.ts and write-set.ts, as described below.
 * The log      log.ts appends, reads and trims entries, log-entry.ts is their JSON format, and
 *              listener.ts receives the notifications that announce them.
 * The cluster  cluster.ts implements `Cluster` with members.ts (leases and leaders), claims.ts (who
 *              executes which run), claim-terms.ts (a claimed run's budgets and watchers), lanes.ts
 *              (limits for each key), job-queue.ts and pg-boss.ts (the queue), consumers.ts (who
 *              consumes which type), offers.ts (who can do which work), outbox.ts (what the
 *              application has committed), budgets.ts (those of `run()` calls) and
 *              unfinished-work.ts (snapshots and progress).
 * Maintenance  prune.ts and dump-restore.ts.
 *
 * How one commit travels, for example a run that completes and publishes a Review:
 *
 * 1. `Writer.commit` queues the change. Commits that wait together form a group, which is written
 *    in one transaction.
 * 2. `assumeReadSet` lists what the group depends on: here, that the run is still queued.
 * 3. `computeWriteSet` decides which commits of the group are accepted, and which rows they write.
 * 4. `writeTransaction` sends everything in one round trip: take the write lock, check the
 *    assumptions, append a log entry, write the rows and jobs, delete the run's claim, commit.
 * 5. If the check fails because another process finished the run first, `loadReadSet` reads the
 *    real values under the lock and step 3 is repeated. This time the commit is refused.
 * 6. Otherwise Postgres notifies every member of the new log position. Each member reads the entry
 *    with its `LogReader`, and so learns of the Review.
 */

import type { StoreBackend } from "../backend.js";
import { postgresCluster } from "./cluster.js";
import { dump, restore } from "./dump-restore.js";
import { closedError } from "./errors.js";
import { type DatabaseHandles, open, release } from "./open.js";
import type { Settings } from "./options.js";
import { prune, vacuum } from "./prune.js";
import {
  countArtifacts,
  selectArtifacts,
  selectDeliveries,
  selectDrops,
  selectRuns,
} from "./queries.js";
import { readState } from "./state.js";
import { Writer } from "./writer.js";

export function postgresBackend(settings: Settings): StoreBackend {
  let opening: Promise<DatabaseHandles> | undefined;
  let closing: Promise<void> | undefined;
  const inProgress = new Set<Promise<unknown>>();
  const dumps = new Set<AsyncGenerator<unknown>>();

  /** Opens the database on first use. If opening fails, the next call tries again. */
  function getHandles(): Promise<DatabaseHandles> {
    opening ??= open(settings).catch((error: unknown) => {
      opening = undefined;
      throw error;
    });
    return opening;
  }

  const writer = new Writer(getHandles);

  /**
   * Runs `work` after all earlier commits have ended, so that it sees what they wrote. `close`
   * waits for work in progress, and later work is refused.
   */
  async function afterCommits<Result>(
    work: (handles: DatabaseHandles) => Result | Promise<Result>,
  ): Promise<Result> {
    if (closing) throw closedError();
    const result = writer.drained().then(getHandles).then(work);
    inProgress.add(result);
    return result.finally(() => inProgress.delete(result));
  }

  const cluster = postgresCluster(settings, () => afterCommits((handles) => handles), writer);

  async function close(): Promise<void> {
    await Promise.allSettled([...inProgress, writer.drained()]);
    await Promise.allSettled([...dumps].map((records) => records.throw(closedError())));
    cluster.stopWaiting();
    // A failure to leave is harmless: the lease expires by itself.
    await cluster.leave().catch(() => {});
    await opening?.then(release, () => {});
  }

  return {
    cluster,
    claim: () => afterCommits(() => {}),
    commit: (change) => (closing ? Promise.reject(closedError()) : writer.commit(change)),
    artifacts: (query) => afterCommits(({ db }) => selectArtifacts(db, query)),
    count: (query) => afterCommits(({ db }) => countArtifacts(db, query)),
    runs: (query) => afterCommits(({ db }) => selectRuns(db, query)),
    deliveries: (query) => afterCommits(({ db }) => selectDeliveries(db, query)),
    drops: (query) => afterCommits(({ db }) => selectDrops(db, query)),
    state: (key) => afterCommits(({ db }) => readState(db, key)),
    prunesByType: true,
    keepsOrigins: true,
    prune: (rule) => afterCommits(({ db }) => prune(db, rule)),
    vacuum: () => afterCommits(({ db }) => vacuum(db)),
    async *dump() {
      const records = dump(await afterCommits(({ db }) => db));
      dumps.add(records);
      try {
        yield* records;
      } finally {
        dumps.delete(records);
      }
      // If close() interrupted the dump, the caller must not mistake it for a complete one.
      if (closing) throw closedError();
    },
    restore: (records) => afterCommits(({ db }) => restore(db, records)),
    close() {
      closing ??= close();
      return closing;
    },
  };
}

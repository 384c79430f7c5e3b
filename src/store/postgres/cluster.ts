import { randomUUID } from "node:crypto";
import { FlockError } from "../../board/errors.js";
import type { Cluster } from "../cluster.js";
import { postgresBudgets } from "./budgets.js";
import { claimRuns, releaseClaims } from "./claims.js";
import { Connections } from "./connections.js";
import { registerConsumers, unregisterConsumer } from "./consumers.js";
import { COMMIT } from "./database.js";
import { Listener } from "./listener.js";
import { appendEntryStatement, LogReader, trimLog } from "./log.js";
import { serializeEntryBody } from "./log-entry.js";
import { MemberLease, removeMembers } from "./members.js";
import type { DatabaseHandles } from "./open.js";
import type { Settings } from "./options.js";
import { postgresOutbox } from "./outbox.js";
import { readProgress, readSnapshot } from "./unfinished-work.js";
import { removeWatcher, trimWatchers } from "./watchers.js";
import type { Writer } from "./writer.js";

/**
 * Implements `Cluster` for one flock. Only `claimedRunIds`, `stopWaiting` and `leave` may be called before `join`.
 */
export function postgresCluster(
  settings: Settings,
  getHandles: () => Promise<DatabaseHandles>,
  writer: Writer,
): Cluster {
  const lease = new MemberLease();
  const memberId = lease.id;
  const renewMs = Math.ceil(settings.leaseMs / 5);
  let handles: DatabaseHandles;
  let reader: LogReader;
  let listener: Listener | undefined;
  /** Only for `listenConnectionString`. */
  let directConnections: Connections | undefined;
  let shouldTrim = false;

  return {
    publishOnly: settings.publishOnly,
    renewMs,
    budgets: postgresBudgets(() => handles.db, memberId),
    outbox: postgresOutbox(() => handles.db),
    async join(member) {
      handles = await getHandles();
      const { db } = handles;
      if (writer.joined && writer.joined.member !== member) {
        throw new FlockError(
          "store_locked",
          "Another flock uses this store. To share the board, give each flock a postgresStore() of its own.",
          { retryable: false },
        );
      }
      reader ??= new LogReader(db);
      writer.joined = { id: memberId, member, reader };
      const { listenSource: source, schema } = settings;
      if (source)
        directConnections ??= await Connections.create({ source, schema, maxConnections: 1 });
      listener ??= new Listener(db, directConnections ?? db.connections, {
        ...member,
        logReached: (position) => writer.announce(position),
      });
      await listener.ensureConnected();
      return reader.start();
    },
    register: (agents, gathering) => registerConsumers(handles.db, agents, gathering),
    unregister: (agent) => unregisterConsumer(handles.db, agent),
    async renew(state) {
      const renewed = await lease.renew(handles, state);
      void listener?.ensureConnected();
      // One member is enough to trim the log. Leaving it to leaders, or to a member that sees no
      // other offers, usually selects just one.
      shouldTrim = renewed.terms.size > 0 || renewed.others.size === 0;
      return renewed;
    },
    read: (after, until) => reader.read(after, until),
    async repairAfterRewind() {
      const { db, jobs } = handles;
      jobs.forgetQueues();
      writer.forgetRegistry();
      await lease.forgetMatched(db);
      await writer.drained();
      // A commit since the rewind may have given its jobs to a queue that was lost. A second job for a run is ignored.
      const sql = `UPDATE ${db.schema}.runs SET needs_job = true WHERE status = 'queued' AND NOT needs_job`;
      await db.retryPrepared((send) => db.beginLocked(send, [sql], COMMIT));
    },
    async trim() {
      if (!shouldTrim) return;
      await trimLog(handles.db);
      await trimWatchers(handles.db);
    },
    unwatch: (id) => removeWatcher(handles.db, id),
    snapshot: (agents) => readSnapshot(handles.db, agents),
    matched: (agents, position) => lease.recordMatched(handles.db, agents, position),
    progress: (whose) => readProgress(handles.db, whose === "own" ? memberId : undefined),
    async flush(agents) {
      const { db } = handles;
      await db.retryPrepared((send) =>
        db.beginLocked(
          send,
          appendEntryStatement(db, {
            token: randomUUID(),
            attempt: 0,
            rows: [],
            body: serializeEntryBody({ changes: [] }, agents),
          }),
          [
            `UPDATE ${db.schema}.deliveries SET entry = (SELECT position FROM ${db.schema}.head)
             WHERE id = ANY (ARRAY(SELECT min(id) FROM ${db.schema}.deliveries WHERE agent = ANY ($1) GROUP BY agent))`,
            agents,
          ],
          COMMIT,
        ),
      );
    },
    claimRuns: (agents, most) => claimRuns(handles, memberId, agents, most),
    async releaseRuns(keep, delay) {
      const condition = "member = $1 AND run <> ALL ($2)";
      // Usually there is nothing to release, so check before taking the write lock.
      const [claims] = await handles.db.sendWithRetry<[unknown[]]>([
        `SELECT FROM ${handles.db.schema}.holds WHERE ${condition} LIMIT 1`,
        memberId,
        keep,
      ]);
      const delayUntil = (run: string) => (delay.includes(run) ? Date.now() + renewMs : undefined);
      if (claims.length > 0)
        await releaseClaims(handles, [condition, memberId, keep], { delayUntil });
    },
    async claimedRunIds() {
      const { db } = await getHandles();
      const rows = await db.query<{ run: string }>(`SELECT run FROM ${db.schema}.holds`);
      return rows.map(({ run }) => run);
    },
    stopWaiting: () => handles?.db.stopWaiting(),
    async leave() {
      const listening = listener;
      listener = undefined;
      writer.joined = undefined;
      if (!listening) return;
      await listening.stop();
      await directConnections?.end();
      directConnections = undefined;
      await removeMembers(handles, [
        `DELETE FROM ${handles.db.schema}.members WHERE id = $1`,
        memberId,
      ]);
    },
  };
}

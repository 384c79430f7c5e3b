import { randomUUID } from "node:crypto";
import { FlockError } from "../../board/errors.js";
import type { Cluster } from "../cluster.js";
import { claimRuns, releaseClaims } from "./claims.js";
import { registerConsumers, unregisterConsumer } from "./consumers.js";
import { COMMIT } from "./database.js";
import { Listener } from "./listener.js";
import { appendEntryStatement, LogReader, trimLog } from "./log.js";
import { serializeEntryBody } from "./log-entry.js";
import { removeMembers, renewLease } from "./members.js";
import type { DatabaseHandles } from "./open.js";
import type { Settings } from "./options.js";
import { readProgress, readSnapshot } from "./unfinished-work.js";
import type { Writer } from "./writer.js";

/**
 * Implements `Cluster` for one flock. Only `stopWaiting` and `leave` may be called before `join`.
 */
export function postgresCluster(
  settings: Settings,
  getHandles: () => Promise<DatabaseHandles>,
  writer: Writer,
): Cluster {
  const memberId = randomUUID();
  const renewMs = Math.ceil(settings.leaseMs / 5);
  let handles: DatabaseHandles;
  let reader: LogReader;
  let listener: Listener | undefined;
  let lastAnnouncement = "";
  let shouldTrim = false;

  return {
    publishOnly: settings.publishOnly,
    renewMs,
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
      writer.joined = { member, reader };
      listener ??= new Listener(db, member);
      await listener.ensureConnected();
      const [[head]] = await db.sendWithRetry<[[{ position: number }]]>([
        `SELECT position FROM ${db.schema}.head`,
      ]);
      return head.position;
    },
    register: (agents) => registerConsumers(handles.db, agents),
    unregister: (agent) => unregisterConsumer(handles.db, agent),
    async renew(state) {
      const announcement = JSON.stringify([state.offers, state.closing]);
      const lease = await renewLease(handles, memberId, state, announcement !== lastAnnouncement);
      lastAnnouncement = announcement;
      void listener?.ensureConnected();
      // One member is enough to trim the log. Leaving it to leaders, or to a member that sees no
      // other offers, usually selects just one.
      shouldTrim = lease.terms.size > 0 || lease.others.size === 0;
      return lease;
    },
    read: (after, until) => reader.read(after, until),
    async trim() {
      if (shouldTrim) await trimLog(handles.db);
    },
    snapshot: (agents) => readSnapshot(handles.db, agents),
    async matched(agents, position) {
      const { db } = handles;
      const sql = `UPDATE ${db.schema}.leaders SET matched = $3 WHERE member = $1 AND agent = ANY ($2) AND matched < $3`;
      await db.retryPrepared((send) =>
        send(...db.begin("non-durable"), [sql, memberId, agents, position], COMMIT),
      );
    },
    progress: (agents) => readProgress(handles.db, agents),
    async flush(agents) {
      const { db } = handles;
      await db.retryPrepared((send) =>
        db.beginLocked(
          send,
          appendEntryStatement(db, {
            token: randomUUID(),
            attempt: 0,
            rows: [],
            body: serializeEntryBody([], agents),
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
    stopWaiting: () => handles?.db.stopWaiting(),
    async leave() {
      const listening = listener;
      listener = undefined;
      writer.joined = undefined;
      if (!listening) return;
      await listening.stop();
      await removeMembers(handles, [
        `DELETE FROM ${handles.db.schema}.members WHERE id = $1`,
        memberId,
      ]);
    },
  };
}

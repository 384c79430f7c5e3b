import { randomUUID } from "node:crypto";
import { FlockError } from "../../board/errors.js";
import type { Cluster } from "../cluster.js";
import { register, unregister } from "./consumers.js";
import { COMMIT } from "./database.js";
import { toBody } from "./entry.js";
import { requeue, take } from "./holds.js";
import { Listener } from "./listener.js";
import { appending, LogReader, trim } from "./log.js";
import { expel, renew } from "./members.js";
import type { Board } from "./open.js";
import type { Settings } from "./options.js";
import { progress, snapshot } from "./survey.js";
import type { Writer } from "./writer.js";

/** One flock's part in the cluster. All but `join`, `stopWaiting` and `leave` are for after it has joined. */
export function postgresCluster(
  settings: Settings,
  open: () => Promise<Board>,
  writer: Writer,
): Cluster {
  const id = randomUUID();
  const renewMs = Math.ceil(settings.leaseMs / 5);
  let board: Board;
  let reader: LogReader;
  let listener: Listener | undefined;
  let announced = "";
  let trims = false;

  return {
    publishOnly: settings.publishOnly,
    renewMs,
    async join(member) {
      board = await open();
      const { db } = board;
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
      await listener.ensure();
      const [[head]] = await db.upkeep<[[{ position: number }]]>([
        `SELECT position FROM ${db.schema}.head`,
      ]);
      return head.position;
    },
    register: (agents) => register(board.db, agents),
    unregister: (agent) => unregister(board.db, agent),
    async renew(state) {
      const news = JSON.stringify([state.offers, state.closing]);
      const standing = await renew(board, id, state, news !== announced);
      announced = news;
      void listener?.ensure();
      // One member is enough to trim the log, and this is rarely more than one.
      trims = standing.terms.size > 0 || standing.others.size === 0;
      return standing;
    },
    read: (after, until) => reader.read(after, until),
    async trim() {
      if (trims) await trim(board.db);
    },
    snapshot: (agents) => snapshot(board.db, agents),
    async matched(agents, position) {
      const { db } = board;
      const sql = `UPDATE ${db.schema}.leaders SET matched = $3 WHERE member = $1 AND agent = ANY ($2) AND matched < $3`;
      await db.repeatable((send) =>
        send(...db.begin("volatile"), [sql, id, agents, position], COMMIT),
      );
    },
    progress: (agents) => progress(board.db, agents),
    async flush(agents) {
      const { db } = board;
      await db.repeatable((send) =>
        db.locked(
          send,
          appending(db, { token: randomUUID(), attempt: 0, rows: [], body: toBody([], agents) }),
          [
            `UPDATE ${db.schema}.deliveries SET entry = (SELECT position FROM ${db.schema}.head)
             WHERE id = ANY (ARRAY(SELECT min(id) FROM ${db.schema}.deliveries WHERE agent = ANY ($1) GROUP BY agent))`,
            agents,
          ],
          COMMIT,
        ),
      );
    },
    claimRuns: (agents, most) => take(board, id, agents, most),
    async releaseRuns(keep, delay) {
      const which = "member = $1 AND run <> ALL ($2)";
      const [any] = await board.db.upkeep<[unknown[]]>([
        `SELECT FROM ${board.db.schema}.holds WHERE ${which} LIMIT 1`,
        id,
        keep,
      ]);
      const delayed = (run: string) => (delay.includes(run) ? Date.now() + renewMs : undefined);
      if (any.length > 0) await requeue(board, [which, id, keep], { delayed });
    },
    stopWaiting: () => board?.db.hurry(),
    async leave() {
      const listening = listener;
      listener = undefined;
      writer.joined = undefined;
      if (!listening) return;
      await listening.stop();
      await expel(board, [`DELETE FROM ${board.db.schema}.members WHERE id = $1`, id]);
    },
  };
}

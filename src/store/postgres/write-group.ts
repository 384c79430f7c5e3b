import { NONE } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { mayPass } from "../errors.js";
import { escapeText } from "../rows.js";
import { COMMIT, type Send } from "./database.js";
import { toBody } from "./entry.js";
import { wasUnexpected } from "./errors.js";
import {
  assumeFacts,
  expecting,
  type Facts,
  type Logged,
  type Pending,
  type Roster,
  readFacts,
} from "./facts.js";
import { deleteWhere, insertDeliveries, insertDrops, putRuns, putState } from "./insert.js";
import { appending } from "./log.js";
import type { Board } from "./open.js";
import type { Statement } from "./pipeline.js";
import { number, type Plan, planGroup } from "./plan.js";

/** One group of commits on its way into one transaction. */
export interface Transaction {
  readonly group: readonly Pending[];
  readonly token: string;
  /** The plan of each attempt so far. */
  readonly plans: Plan[];
  /** As last read. */
  roster: Roster | undefined;
}

type Written = { plan: Plan; logged: Logged | undefined };

/**
 * Writes a group once, however often the connection breaks. The first attempt assumes that no other
 * process came first, and takes one round trip. Later ones read the facts under the lock, and with
 * them whether an earlier attempt was written; one that is still on its way fails on the token.
 */
export async function writeGroup(board: Board, transaction: Transaction): Promise<Written> {
  const { db, jobs } = board;
  const { group, token, plans } = transaction;
  await jobs.ensureQueues(
    group.flatMap(({ change: { queue = NONE, run } }) =>
      [...queue, ...(run ? [run] : NONE)].map(({ agent }) => agent),
    ),
  );

  const write = async (
    facts: Facts,
    send: (...statements: Statement[]) => Promise<unknown[][]>,
  ) => {
    const plan = planGroup(group, facts);
    const attempt = plans.push(plan) - 1;
    const statements =
      plan.changes.length > 0 ? await statementsOf(board, plan, token, attempt) : [];
    const [rows] = await send(...statements, COMMIT);
    return { plan, logged: rows?.[0] as Logged | undefined };
  };
  const assuming = (facts: Facts) => (send: Send) => {
    const check = expecting(db.schema, facts);
    return write(facts, async (...statements) =>
      (await db.locked(send, check, ...statements)).slice(1),
    );
  };
  const knowing = async (send: Send): Promise<Written> => {
    const { facts, earlier } = await readFacts(db, send, group, token);
    transaction.roster = facts.roster;
    if (!earlier) return write(facts, send);
    await send(COMMIT);
    return { plan: plans[earlier.attempt] as Plan, logged: earlier };
  };

  const assumed = transaction.roster && assumeFacts(group, transaction.roster);
  try {
    const written =
      (assumed &&
        (await db.brief(assuming(assumed)).catch((error: unknown) => {
          if (!mayPass(error) && !wasUnexpected(error)) throw error;
        }))) ||
      (await db.repeatable(knowing));
    if (written.logged) number(written.plan.changes, written.logged.seq);
    return written;
  } catch (error) {
    if (!mayPass(error) || plans.length === 0) throw error;
    const { message, cause } = error as FlockError;
    const doubt =
      "This commit may have been written: publish with an idempotencyKey to repeat it safely.";
    throw new FlockError("store_failed", `${message} ${doubt}`, { cause });
  }
}

async function statementsOf(
  { db, jobs }: Board,
  plan: Plan,
  token: string,
  attempt: number,
): Promise<Statement[]> {
  const { schema } = db;
  const runs = [...plan.runs.values()];
  const replaced = plan.changes.flatMap(({ run }) => run ?? []);
  const queued = runs
    .filter(({ status }) => status === "queued")
    .map(({ id, agent, dueAt, attempts }) => ({ id, agent, dueAt, urgent: attempts > 0 }));
  const opened = [...plan.opened.values()].map((each) => ({
    ...each,
    artifactId: each.artifact.id,
  }));
  const state = [...plan.state];
  return [
    appending(db, { token, attempt, rows: plan.rows, body: toBody(plan.changes) }),
    ...deleteWhere(`${schema}.deliveries`, "id", [...plan.settled].map(escapeText)),
    ...insertDeliveries(schema, opened),
    ...insertDrops(
      schema,
      plan.changes.flatMap(({ drops = NONE }) => drops),
    ),
    ...putRuns(schema, runs),
    ...(await jobs.replacing(replaced, queued)),
    // After the jobs: deleting one waits for a process that is taking it, and so for its hold.
    ...deleteWhere(
      `${schema}.holds`,
      "run",
      replaced.map(({ id }) => id),
    ),
    ...deleteWhere(
      `${schema}.state`,
      "id",
      state.flatMap(([id, { value }]) => (value === undefined ? id : [])),
    ),
    ...putState(
      schema,
      state.flatMap(([, { value, ...key }]) => (value === undefined ? [] : { ...key, value })),
    ),
  ];
}

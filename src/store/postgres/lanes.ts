/*
 * Chooses runs under a limit for each key, and one turn at a time for each workflow.
 *
 * A claim walks an agent's queue from its oldest run. So that the next claim need not pass the same
 * blocked runs again, each is moved to the lane of the key or workflow that it waits for. The walk
 * merges the main lane with the front of every other, and leaves a lane once it is known to be
 * blocked. Lanes open only behind runs that are claimed or wait for a retry, so there are few.
 *
 * A lane only saves work: a run is judged by the same rule in whichever lane it is.
 */
import type { Cluster } from "../cluster.js";
import type { Send } from "./database.js";
import { canRun, offersOf } from "./offers.js";
import type { Statement } from "./pipeline.js";

export type AgentRequest = Parameters<Cluster["claimRuns"]>[0][number];

/** Some of an agent's runs, whether it may have more that are due, and statements to send before the commit. */
export type Taken = { ids: string[]; more: boolean; finish: Statement[] };

const MAIN_LANE = "";
const [KEY_LANE, TURN_LANE] = ["key ", "turn "];
const [SMALLEST_PAGE, LARGEST_PAGE] = [16, 1024];
/** A claim that has moved this many runs ends, so that those it has chosen can start. */
const MOST_MOVES = 2000;

/** `detail` is JSON that Postgres cannot always parse. */
const KEY = `split_part(split_part(detail, '"concurrencyKey":"', 2), '"', 1) AS key`;

interface Place {
  readonly key: string;
  readonly correlation_id: string;
}

interface Candidate extends Place {
  readonly id: string;
  readonly position: number;
  readonly lane: string;
  /** Its lane may have later runs that the page lacks. */
  readonly is_last: boolean;
  readonly is_due: boolean;
  /** Whether any member can execute it, and whether this one can. */
  readonly is_offered: boolean;
  readonly is_mine: boolean;
  /** Its workflow has an earlier run outside the main lane, which the walk may not have met. */
  readonly is_behind: boolean;
}

/** The keys and workflows that the claimed runs, and those that the walk has passed, take up. */
class Places {
  readonly #counts = new Map<string, number>();

  constructor(private readonly request: AgentRequest) {}

  /** Without keys, the agent's limit counts all its runs. */
  get areAllTaken(): boolean {
    return !this.request.perKey && (this.#counts.get(KEY_LANE) ?? 0) >= this.request.limit;
  }

  isBlocked(lane: string): boolean {
    const room = lane.startsWith(KEY_LANE) ? this.request.limit : 1;
    return (this.#counts.get(lane) ?? 0) >= room;
  }

  addClaimed(run: Place): void {
    this.#takeTurn(run);
    this.#take(this.#keyLaneOf(run));
  }

  /** Counts the next run of the queue. Returns the lane in which it has to wait, if it does. */
  add(run: Candidate): string | undefined {
    const [keyLane, turnLane] = [this.#keyLaneOf(run), TURN_LANE + run.correlation_id];
    const isLaterTurn = run.is_behind || this.isBlocked(turnLane);
    this.#takeTurn(run);
    if (this.isBlocked(keyLane)) return keyLane;
    if (isLaterTurn) return turnLane;
    // A limit of 1 also promises order, so a run that waits for its retry keeps its place.
    if (run.is_due || this.request.limit === 1) this.#take(keyLane);
    return undefined;
  }

  #keyLaneOf({ key }: Place): string {
    return this.request.perKey ? KEY_LANE + key : KEY_LANE;
  }

  #takeTurn({ correlation_id }: Place): void {
    if (this.request.inTurns) this.#take(TURN_LANE + correlation_id);
  }

  #take(lane: string): void {
    this.#counts.set(lane, (this.#counts.get(lane) ?? 0) + 1);
  }
}

/**
 * Chooses up to `size` runs that are among the first `limit` of their key, where those that are
 * claimed come first. With `inTurns`, only the first run of each workflow counts. `lock` keeps two
 * members from counting at once.
 */
export async function chooseInLanes(
  schema: string,
  send: Send,
  { member, lock, size }: { member: string; lock: Statement; size: number },
  request: AgentRequest,
): Promise<Taken> {
  const page = {
    after: 0,
    main: Math.max(size, SMALLEST_PAGE),
    side: Math.min(request.limit, size),
  };
  let [, claimed, candidates] = await send<[unknown[], Place[], Candidate[]]>(
    lock,
    [
      `SELECT run.* FROM ${schema}.holds, LATERAL (
         SELECT correlation_id, ${KEY}, status FROM ${schema}.runs WHERE id = holds.run OFFSET 0) AS run
       WHERE agent = $1 AND status = 'queued'`,
      request.agent,
    ],
    pageStatement(schema, member, request, page),
  );
  const places = new Places(request);
  for (const run of claimed) places.addClaimed(run);
  const ids: string[] = [];
  const moves: { id: string; lane: string }[] = [];

  /** Returns the position after which a new page is needed, if one is. */
  function walk(): number | undefined {
    for (const run of candidates) {
      if (places.areAllTaken || ids.length === size || moves.length === MOST_MOVES) break;
      const waitsIn = run.is_offered ? places.add(run) : undefined;
      if (waitsIn === undefined && run.is_due && run.is_mine) ids.push(run.id);
      const lane = waitsIn ?? MAIN_LANE;
      if (lane !== run.lane) moves.push({ id: run.id, lane });
      if (run.is_last && ids.length < size && !places.isBlocked(run.lane)) return run.position;
    }
    return undefined;
  }

  for (let after = walk(); after !== undefined && !places.areAllTaken; after = walk()) {
    page.after = after;
    page.main = Math.min(4 * page.main, LARGEST_PAGE);
    page.side = Math.min(4 * page.side, LARGEST_PAGE);
    [candidates] = await send<[Candidate[]]>(pageStatement(schema, member, request, page));
  }
  return {
    ids,
    more: ids.length === size || moves.length === MOST_MOVES,
    finish: moves.length > 0 ? [moveStatement(schema, moves)] : [],
  };
}

/** Selects the unclaimed runs after a position, from the front of each lane, as {@link Candidate}s. */
function pageStatement(
  schema: string,
  member: string,
  { agent, inTurns = false }: AgentRequest,
  page: { after: number; main: number; side: number },
): Statement {
  const queued = `${schema}.runs WHERE status = 'queued' AND agent = $1`;
  const isOffered = `EXISTS (SELECT FROM offered WHERE ${canRun("offered")} OFFSET 0)`;
  return [
    `WITH RECURSIVE offered AS MATERIALIZED (SELECT id = $2 AS own, offer.* FROM ${offersOf(schema)} WHERE agent = $1),
       lanes (name) AS (
         SELECT '' COLLATE "C"
         UNION ALL
         SELECT (SELECT lane FROM ${queued} AND lane > name ORDER BY lane LIMIT 1) FROM lanes WHERE name IS NOT NULL)
     SELECT id, position, lane, correlation_id, ${KEY}, place = most AS is_last,
       coalesce(due_at, 0) < extract(epoch FROM now())::float8 * 1000 AS is_due,
       ${isOffered} AS is_offered,
       EXISTS (SELECT FROM offered WHERE own AND ${canRun("offered")} OFFSET 0) AS is_mine,
       $6 AND EXISTS (
         SELECT FROM (SELECT runs.correlation_id AS workflow, runs.position AS own OFFSET 0) AS later, LATERAL (
           SELECT FROM ${queued} AND lane <> '' AND correlation_id = workflow AND position < own AND ${isOffered}
           ORDER BY position LIMIT 1) AS earlier) AS is_behind
     FROM (SELECT name, CASE WHEN name = '' THEN $4::int WHEN $6 AND starts_with(name, '${TURN_LANE}') THEN 1 ELSE $5::int END AS most
           FROM lanes WHERE name IS NOT NULL) AS fronts,
       LATERAL (
         SELECT *, row_number() OVER (ORDER BY position ROWS UNBOUNDED PRECEDING) AS place FROM (
           SELECT * FROM ${queued} AND lane = name AND position > $3
             AND NOT EXISTS (SELECT FROM ${schema}.holds WHERE run = runs.id OFFSET 0)
           ORDER BY position LIMIT most) AS front) AS runs
     ORDER BY position`,
    agent,
    member,
    page.after,
    page.main,
    page.side,
    inTurns,
  ];
}

/** A run that a commit is changing stays where it is. To wait for that commit could deadlock. */
function moveStatement(schema: string, moves: readonly { id: string; lane: string }[]): Statement {
  return [
    `UPDATE ${schema}.runs SET lane = $2::jsonb ->> id WHERE id = ANY (ARRAY(
       SELECT id FROM ${schema}.runs WHERE id = ANY ($1) FOR UPDATE SKIP LOCKED))`,
    moves.map(({ id }) => id),
    Object.fromEntries(moves.map(({ id, lane }) => [id, lane])),
  ];
}

/** For a claim that knows no lanes, as after a deploy that took an agent's keys away. */
export function mergeLanesStatement(schema: string, agent: string): Statement {
  return [
    `UPDATE ${schema}.runs SET lane = '' WHERE id = ANY (ARRAY(
       SELECT id FROM ${schema}.runs WHERE status = 'queued' AND agent = $1 AND lane > '' FOR UPDATE SKIP LOCKED))`,
    agent,
  ];
}

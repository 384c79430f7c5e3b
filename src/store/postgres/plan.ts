import { randomUUID } from "node:crypto";
import { NONE } from "../../board/artifact.js";
import { type Delivery, queuedRecord, type RunRecord } from "../../board/work.js";
import type { Change, Refusal, StateKey } from "../change.js";
import { CONFLICT, type Outcome } from "../outcome.js";
import type { Facts, Pending, Roster } from "./facts.js";
import { stateId, valueToWire, type WireArtifact } from "./wire.js";

/** What a group of commits comes to. */
export interface Plan {
  readonly outcomes: Outcome[];
  /** Those that are written. */
  readonly changes: Change[];
  readonly rows: WireArtifact[];
  readonly runs: Map<string, RunRecord>;
  readonly opened: Map<string, Delivery>;
  readonly settled: Set<string>;
  /** Values in their wire form; `undefined` deletes. */
  readonly state: Map<string, StateKey & { readonly value: string | undefined }>;
}

/** Plays the commits in order against `facts`, which it changes, so that each sees those before it. */
export function planGroup(group: readonly Pending[], facts: Facts): Plan {
  const plan: Plan = {
    outcomes: [],
    changes: [],
    rows: [],
    runs: new Map(),
    opened: new Map(),
    settled: new Set(),
    state: new Map(),
  };
  for (const pending of group) {
    const outcome = refusalOf(pending, facts) ?? writeState(pending.change, facts, plan);
    plan.outcomes.push(outcome);
    if (!outcome) add(pending, facts, plan);
  }
  return plan;
}

/** Gives the new artifacts their numbers, which end at `lastSeq`. */
export function number(changes: readonly Change[], lastSeq: number): void {
  const added = changes.flatMap(({ artifacts = NONE }) => artifacts);
  added.forEach((artifact, index) => {
    artifact.seq = lastSeq - added.length + index + 1;
  });
}

function refusalOf({ change, rows }: Pending, facts: Facts): Refusal | undefined {
  const { run, from, settle = NONE } = change;
  if (run && from && facts.statuses.get(run.id) !== from) return CONFLICT;
  if (settle.some(({ id }) => !facts.open.has(id))) return CONFLICT;
  for (const { key_hash } of rows) {
    const first = key_hash && facts.keyed.get(key_hash);
    if (first) return { refused: "duplicate", first };
  }
  return undefined;
}

function writeState({ state }: Change, facts: Facts, plan: Plan): Outcome {
  if (!state) return undefined;
  const staged = new Map<string, StateKey & { value: unknown; wire: string | undefined }>();
  try {
    for (const write of state) {
      const id = stateId(write);
      const value = write.apply(staged.has(id) ? staged.get(id)?.value : facts.state.get(id));
      staged.set(id, { ...write, value, wire: value === undefined ? value : valueToWire(value) });
    }
  } catch (thrown) {
    return { thrown };
  }
  for (const [id, { scope, owner, key, value, wire }] of staged) {
    facts.state.set(id, value);
    plan.state.set(id, { scope, owner, key, value: wire });
  }
  return undefined;
}

function add(pending: Pending, facts: Facts, plan: Plan): void {
  const change = withoutPruned(withOtherConsumers(pending, facts.roster), facts.pruned);
  plan.changes.push(change);
  change.artifacts?.forEach((artifact, index) => {
    const row = pending.rows[index] as WireArtifact;
    plan.rows.push({ ...row, seq: plan.rows.length + 1 });
    if (row.key_hash) facts.keyed.set(row.key_hash, artifact);
  });
  for (const { id } of change.settle ?? NONE) {
    facts.open.delete(id);
    if (!plan.opened.delete(id)) plan.settled.add(id);
  }
  for (const delivery of change.open ?? NONE) {
    facts.open.add(delivery.id);
    plan.opened.set(delivery.id, delivery);
  }
  for (const run of [change.run ?? [], (change.queue ?? NONE).map(queuedRecord)].flat()) {
    facts.statuses.set(run.id, run.status);
    plan.runs.set(run.id, run);
  }
}

function withoutPruned(change: Change, pruned: ReadonlySet<string>): Change {
  if (pruned.size === 0) return change;
  return {
    ...change,
    open: change.open?.filter(({ artifact }) => !pruned.has(artifact.id)),
    queue: change.queue?.filter(({ inputs }) => !inputs.some(({ id }) => pruned.has(id))),
  };
}

/** Opens a delivery to each consumer that only other processes know. Its leader applies its rules. */
function withOtherConsumers({ change, routed }: Pending, { consumers }: Roster): Change {
  if (!routed || !change.artifacts) return change;
  const more = change.artifacts.flatMap((artifact, index) =>
    consumers
      .filter(
        ({ agent, types }) => types.includes(artifact.type) && !routed[index]?.includes(agent),
      )
      .map(({ agent }) => ({
        id: randomUUID(),
        artifact,
        agent,
        subscription: null,
        at: artifact.createdAt,
      })),
  );
  return more.length === 0 ? change : { ...change, open: [...(change.open ?? NONE), ...more] };
}

import type { Change } from "../../../store/change.js";
import type { Cluster, LogEntry, Snapshot } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Committer } from "../../commit/committer.js";
import { withdrawsDeliveries } from "../../commit/records.js";
import type { Deliveries } from "../../delivery/deliveries.js";
import type { FlockHooks } from "../../delivery/flock-hooks.js";
import type { TimedMatchers } from "../../delivery/timed-matchers.js";
import type { Activity } from "../../lifecycle/activity.js";
import type { ParkedRuns } from "../../people/parked-runs.js";
import type { Timers } from "../../timers/timers.js";
import type { LogReader } from "./log-reader.js";

/** How long a leader gathers deliveries before it says how far it has matched. */
const REPORT_EVERY_MS = 10;

/** One unbroken period in which this process leads an agent. */
interface Lead {
  readonly term: number;
  /** Whether the agent's open work has been loaded from a snapshot. */
  loaded: boolean;
}

interface Parts {
  readonly cluster: Cluster;
  readonly log: LogReader;
  readonly activity: Activity;
  readonly committer: Committer;
  readonly flockHooks: FlockHooks;
  readonly matchers: TimedMatchers;
  readonly deliveries: Deliveries;
  readonly parked: ParkedRuns;
  readonly timers: Timers;
  onSnapshot(snapshot: Snapshot): void;
}

/** Whether a change settles deliveries because a matcher decided so, and not because of a cancellation. */
export function isMatcherDecision(change: Change): boolean {
  return change.settle?.[0] !== undefined && !withdrawsDeliveries(change);
}

/** The agents whose matchers, timers and timeouts this process keeps. */
export class Leadership {
  readonly #leads = new Map<string, Lead>();

  constructor(private readonly parts: Parts) {}

  has(agent: string): boolean {
    return this.#leads.get(agent)?.loaded === true;
  }

  /** Whether an agent has been won but not yet loaded. */
  get needsLoad(): boolean {
    return [...this.#leads.values()].some(({ loaded }) => !loaded);
  }

  /** Takes the leads from a renewed lease. A changed term means that another process led the agent in between. */
  update(terms: ReadonlyMap<string, number>): void {
    for (const [agent, { term }] of this.#leads) if (terms.get(agent) !== term) this.#giveUp(agent);
    for (const [agent, term] of terms)
      if (!this.#leads.has(agent)) this.#leads.set(agent, { term, loaded: false });
  }

  /** Forgets the matchers of an agent, or of all agents, so that the next `load` rebuilds them. */
  invalidate(only?: string): void {
    for (const [agent, { term }] of [...this.#leads]) {
      if ((only ?? agent) !== agent) continue;
      this.#giveUp(agent);
      this.#leads.set(agent, { term, loaded: false });
    }
  }

  /** Call before `followCommit` gets the entry. Says whether it concerns a matcher here. */
  onEntry({ changes, own, flush }: LogEntry): boolean {
    // A former leader that woke late has settled deliveries that are still in the matchers here.
    if (!own)
      for (const change of changes)
        if (isMatcherDecision(change)) this.invalidate(change.settle?.[0]?.agent);
    const flushed = flush?.filter((agent) => this.has(agent)) ?? [];
    if (flushed.length > 0) this.parts.flockHooks.enqueue(() => this.parts.matchers.flush(flushed));
    return (
      flushed.length > 0 || changes.some(({ open }) => open?.some(({ agent }) => this.has(agent)))
    );
  }

  /** Takes a snapshot, and from it the open work of the agents that are won but not loaded. */
  readonly load = coalesce(async () => {
    const { committer, timers } = this.parts;
    const wanted = new Map([...this.#leads].filter(([, { loaded }]) => !loaded));
    // What the forgotten matchers have decided must be in the snapshot.
    if (wanted.size > 0) await committer.drained();
    const asOf = Date.now();
    await this.parts.log.withSnapshot(
      () => this.parts.cluster.snapshot([...wanted.keys()]),
      (snapshot) => {
        this.parts.onSnapshot(snapshot);
        if (wanted.size > 0) this.#install(snapshot, wanted, asOf);
      },
    );
    if (wanted.size > 0) await timers.sync();
  });

  /** Tells the cluster how far the matchers here have come. */
  readonly reportProgress = coalesce(async () => {
    await sleep(REPORT_EVERY_MS);
    const { position } = this.parts.log;
    const led = [...this.#leads].filter(([, { loaded }]) => loaded);
    await this.parts.flockHooks.drained();
    await this.parts.committer.drained();
    const agents = led.flatMap(([agent, lead]) => (this.#leads.get(agent) === lead ? agent : []));
    if (agents.length > 0) await this.parts.cluster.matched(agents, position);
  });

  #install(
    { open, waiting, seq }: Snapshot,
    wanted: ReadonlyMap<string, Lead>,
    asOf: number,
  ): void {
    const { deliveries, matchers, parked, flockHooks } = this.parts;
    const isNew = ({ agent }: { agent: string }) =>
      wanted.has(agent) && wanted.get(agent) === this.#leads.get(agent);
    for (const lead of wanted.values()) lead.loaded = true;
    for (const record of waiting) if (isNew(record)) parked.onRunChanged(record);
    for (const delivery of open) if (isNew(delivery)) deliveries.deliver(delivery);
    flockHooks.enqueue(() => {
      matchers.advanceTo(seq);
      for (const matcher of matchers) if (isNew(matcher)) matcher.expire(asOf);
    });
  }

  #giveUp(agent: string): void {
    const { deliveries, parked, timers } = this.parts;
    this.#leads.delete(agent);
    deliveries.forget(agent);
    parked.forget(agent);
    this.parts.activity.inBackground(agent, () => timers.sync());
  }
}

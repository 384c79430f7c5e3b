import type { Change } from "../../../store/change.js";
import type { Cluster, LogEntry, Snapshot } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Runtime } from "../../runtime.js";
import type { Feed } from "./feed.js";

/** How long a leader gathers deliveries before it says how far it has matched. */
const REPORT_EVERY_MS = 10;

interface Lead {
  readonly term: number;
  loaded: boolean;
}

/** Whether a change is a matcher's decision, and not the work of a cancellation. */
export function isMatch({ settle, drops }: Change): boolean {
  const reason = drops?.[0]?.reason;
  return settle?.[0] !== undefined && reason !== "cancelled" && reason !== "removed";
}

/** The agents whose matchers, timers and timeouts this process keeps. */
export class Leads {
  readonly #runtime: Runtime;
  readonly #cluster: Cluster;
  readonly #feed: Feed;
  readonly #onSnapshot: (snapshot: Snapshot) => void;
  readonly #won = new Map<string, Lead>();

  constructor(
    runtime: Runtime,
    cluster: Cluster,
    feed: Feed,
    onSnapshot: (snapshot: Snapshot) => void,
  ) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#feed = feed;
    this.#onSnapshot = onSnapshot;
  }

  has(agent: string): boolean {
    return this.#won.get(agent)?.loaded === true;
  }

  /** Whether an agent has been won but not yet loaded. */
  get isBehind(): boolean {
    return [...this.#won.values()].some(({ loaded }) => !loaded);
  }

  follow(terms: ReadonlyMap<string, number>): void {
    for (const [agent, { term }] of this.#won) if (terms.get(agent) !== term) this.#drop(agent);
    for (const [agent, term] of terms)
      if (!this.#won.has(agent)) this.#won.set(agent, { term, loaded: false });
  }

  /** Forgets what it knows of an agent, or of all, until the next `load`. */
  doubt(only?: string): void {
    for (const [agent, { term }] of [...this.#won]) {
      if ((only ?? agent) !== agent) continue;
      this.#drop(agent);
      this.#won.set(agent, { term, loaded: false });
    }
  }

  /** Call before the runtime observes the entry. Says whether it concerns a matcher here. */
  hear({ changes, own, flush }: LogEntry): boolean {
    // A former leader that woke late has settled deliveries which these matchers still hold.
    if (!own)
      for (const change of changes) if (isMatch(change)) this.doubt(change.settle?.[0]?.agent);
    const flushed = flush?.filter((agent) => this.has(agent)) ?? [];
    if (flushed.length > 0) this.#runtime.components.inTurn(() => this.#flush(flushed));
    return (
      flushed.length > 0 || changes.some(({ open }) => open?.some(({ agent }) => this.has(agent)))
    );
  }

  /** Takes a snapshot, and from it the open work of the agents that are won but not loaded. */
  readonly load = coalesce(async () => {
    const { ledger, timers } = this.#runtime;
    const wanted = new Map([...this.#won].filter(([, { loaded }]) => !loaded));
    // What the forgotten matchers have decided must be in the snapshot.
    if (wanted.size > 0) await ledger.drained();
    const asOf = Date.now();
    await this.#feed.joinUp(
      () => this.#cluster.snapshot([...wanted.keys()]),
      (snapshot) => {
        this.#onSnapshot(snapshot);
        if (wanted.size > 0) this.#install(snapshot, wanted, asOf);
      },
    );
    if (wanted.size > 0) await timers.sync();
  });

  /** Tells the cluster how far the matchers here have come. */
  readonly report = coalesce(async () => {
    await sleep(REPORT_EVERY_MS);
    const { position } = this.#feed;
    const led = [...this.#won].filter(([, { loaded }]) => loaded);
    await this.#runtime.components.drained();
    await this.#runtime.ledger.drained();
    const agents = led.flatMap(([agent, lead]) => (this.#won.get(agent) === lead ? agent : []));
    if (agents.length > 0) await this.#cluster.matched(agents, position);
  });

  #install(
    { open, waiting, seq }: Snapshot,
    wanted: ReadonlyMap<string, Lead>,
    asOf: number,
  ): void {
    const { intake, parked, components } = this.#runtime;
    const isNew = ({ agent }: { agent: string }) =>
      wanted.has(agent) && wanted.get(agent) === this.#won.get(agent);
    for (const lead of wanted.values()) lead.loaded = true;
    for (const record of waiting) if (isNew(record)) parked.observe(record);
    for (const delivery of open) if (isNew(delivery)) intake.accept(delivery);
    components.inTurn(() => {
      intake.stations.advanceTo(seq);
      for (const station of intake.stations) if (isNew(station)) station.ring(asOf);
    });
  }

  #flush(agents: readonly string[]): void {
    for (const station of this.#runtime.intake.stations) {
      if (!agents.includes(station.agent)) continue;
      station.matcher.flush();
      station.arm();
    }
  }

  #drop(agent: string): void {
    const { intake, parked, timers } = this.#runtime;
    this.#won.delete(agent);
    intake.forget(agent);
    parked.forget(agent);
    this.#runtime.inBackground(agent, () => timers.sync());
  }
}

import type { StoredArtifact } from "../../../board/artifact.js";
import { FlockError } from "../../../board/errors.js";
import type { Change, Refusal } from "../../../store/change.js";
import type { Cluster, LeaseState, LogEntry, Member } from "../../../store/cluster.js";
import { mayPass } from "../../../store/errors.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import { waitingInStore } from "../../intake/waiting.js";
import type { WaitingList } from "../../observe/report.js";
import { idsOf } from "../../run/records.js";
import type { Runtime } from "../../runtime.js";
import { claimStore } from "../claim.js";
import type { Coordination } from "../coordination.js";
import { Background } from "./background.js";
import { Barriers } from "./barriers.js";
import { Census } from "./census.js";
import { commitShared, Outdated } from "./commit.js";
import { Feed } from "./feed.js";
import { isMatch, Leads } from "./leads.js";
import { Lease } from "./lease.js";
import { Loans } from "./loans.js";

const LONGEST_POLL = 1000;
/** With this many runs queued or under way, throughput matters more than hearing of each commit at once. */
const LONG_BACKLOG = 100;

/** Many processes share the board. Each hears every commit, leads some agents, and takes runs as it has slots. */
export class Clustered implements Coordination {
  readonly #runtime: Runtime;
  readonly #cluster: Cluster;
  readonly #feed: Feed;
  readonly #lease: Lease;
  readonly #leads: Leads;
  readonly #loans: Loans;
  readonly #barriers: Barriers;
  readonly #census = new Census(
    (agent) => this.#runtime.roster.agents.has(agent) || this.servedElsewhere(agent),
  );
  readonly #member: Member;
  readonly #background: Background;
  /** How many callers wait for the cluster to be idle, or for the list that ends their report. */
  #reporting = 0;

  constructor(runtime: Runtime, cluster: Cluster) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#background = new Background(runtime.events);
    this.#feed = new Feed(cluster, runtime.slice, {
      hear: (entry) => this.#hear(entry),
      missed: () => this.#missed(),
    });
    this.#lease = new Lease(runtime, cluster, this.#feed, (standing) => this.#renewed(standing));
    this.#leads = new Leads(runtime, cluster, this.#feed, ({ queued }) => {
      this.#census.reset(queued);
      this.#loans.poll();
    });
    this.#loans = new Loans(runtime, cluster, this.#census, this.#background.warn);
    this.#barriers = new Barriers(runtime, cluster, this.#feed);
    this.#member = {
      consumersOf: (type) => runtime.roster.graph.consumersOf(type).map(({ name }) => name),
      logReached: (position) =>
        this.#background.attempt(() =>
          this.#census.total < LONG_BACKLOG
            ? this.#feed.reach(position)
            : this.#feed.reachSoon(position),
        ),
      membersChanged: () => this.#background.attempt(() => this.#lease.renew()),
    };
  }

  async join(): Promise<void> {
    const position = await this.#cluster.join(this.#member);
    await claimStore(this.#runtime);
    if (!this.#background.isOn) {
      this.#background.isOn = true;
      this.#feed.position = position;
      this.#background.every(this.#cluster.renewMs, () => this.#lease.renew());
      this.#background.every(this.#cluster.renewMs, () =>
        this.#load().then(() => this.#loans.poll(true)),
      );
      this.#background.every(
        this.#cluster.renewMs,
        coalesce(() => this.#cluster.trim()),
      );
      this.#background.every(Math.min(this.#cluster.renewMs, LONGEST_POLL), () =>
        this.#feed.catchUp().then(() => this.#loans.poll()),
      );
    }
    await this.#lease.renew();
    await this.#load();
  }

  /** Takes the place of the backend's `commit`. */
  async commit(change: Change): Promise<Refusal | undefined> {
    const refusal = await commitShared(this.#runtime, this.#leads, this.#background, change);
    // As with any store, this flock has observed a publication by the time `publish` resolves.
    if (change.artifacts && !change.run && this.#background.isOn)
      await this.#feed.reachKnown().catch(this.#background.warn);
    return refusal;
  }

  /** The log brings this process's own changes too, in their place among those of others. */
  written({ run }: Change): void {
    if (run) this.#loans.settle(run);
  }

  /** The commit has added their jobs. */
  dispatch(): void {}

  leads(agent: string): boolean {
    return this.#leads.has(agent);
  }

  servedElsewhere(agent: string): boolean {
    return this.#lease.others.has(agent);
  }

  agentsChanged(): Promise<void> {
    return this.#runtime.activity.during(async () => {
      if (this.#background.isOn)
        await this.#lease
          .renew()
          .then(() => this.#load())
          .catch(this.#background.warn);
    });
  }

  async retire(agent: string): Promise<boolean> {
    await this.#lease.renew();
    if (this.servedElsewhere(agent)) return true;
    const wasRegistered =
      !this.#runtime.roster.agents.has(agent) && (await this.#cluster.unregister(agent));
    return (await this.#runtime.cancellations.dropWorkOf(agent)) > 0 || wasRegistered;
  }

  /** Nothing is lost for long: a run is given back, and a leader loads its agent again. */
  lost(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void {
    if (thrown instanceof Outdated) this.#background.attempt(() => this.#load());
    else if (mayPass(thrown)) this.#background.warn(thrown);
    else this.#runtime.reporter.fail(agent, thrown, idsOf(inputs));
  }

  backlog(): number {
    return this.#census.total;
  }

  room(mark: number): Promise<void> | undefined {
    return this.#census.room(mark);
  }

  observed(): Promise<void> | undefined {
    return this.#background.isOn ? this.#feed.catchUp() : undefined;
  }

  async matched(): Promise<void> {
    if (this.#background.isOn) await this.#barriers.matched();
  }

  async idle(signal: AbortSignal): Promise<void> {
    if ((await this.#report(() => this.#barriers.idle(signal))) || signal.aborted) return;
    throw new FlockError("closed", "The flock closed before the cluster's work was finished.");
  }

  flush(): Promise<boolean> {
    return this.#barriers.flush([...this.#lease.offered, ...this.#lease.others.keys()]);
  }

  async waiting(limit: number): Promise<WaitingList> {
    const all = await this.#report(() => waitingInStore(this.#runtime));
    return { list: all.slice(0, limit), total: all.length };
  }

  /** Leaves to the others what they stay to do, finishes the rest, and waits for the workflows of its `run()` calls. */
  async finish(signal: AbortSignal): Promise<void> {
    const { watches, dispatcher } = this.#runtime;
    const own = () => this.#lease.offered;
    await this.#lease.renew();
    do await this.#barriers.idle(signal, own);
    while (!signal.aborted && (await this.#barriers.flush(own())));
    const isAwaited = () =>
      this.#lease.others.size > 0
        ? watches.all.size > 0
        : watches.all.size + this.#reporting > 0 &&
          !dispatcher.holds.has("paused") &&
          own().length > 0;
    while (isAwaited() && !signal.aborted) await sleep(10);
  }

  async leave(): Promise<void> {
    if (!this.#background.isOn) return;
    this.#background.stop();
    this.#cluster.stopWaiting();
    this.#leads.follow(new Map());
    await Promise.all([this.#lease.end(), this.#loans.stop(), this.#runtime.ledger.drained()]);
    try {
      await this.#feed.catchUp();
      await this.#cluster.leave();
    } finally {
      this.#census.reset(new Map());
    }
  }

  async #report<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#reporting++;
    try {
      return await work();
    } finally {
      this.#reporting--;
    }
  }

  #hear(entry: LogEntry): void {
    const { activity, events, watches } = this.#runtime;
    activity.begin();
    const wasBehind = this.#leads.isBehind;
    const concernsMatchers = this.#leads.hear(entry);
    this.#barriers.hear(entry);
    for (const change of entry.changes) {
      this.#census.count(change);
      try {
        this.#runtime.observe(change);
      } catch (error) {
        events.logError("Following a commit failed", error);
      }
      this.#loans.hear(change, entry.position, entry.own);
      // A cancellation can send other workflows' artifacts from a timed batch back to their gate.
      if (change.settle && !isMatch(change)) for (const watch of watches.all) watch.touch();
    }
    if (concernsMatchers) this.#background.attempt(() => this.#leads.report());
    if (!wasBehind && this.#leads.isBehind) this.#background.attempt(() => this.#load());
    activity.end();
  }

  #missed(): void {
    const error = new FlockError(
      "store_failed",
      "This process has lost track of the board, as after a long time out of touch. The workflow goes on: ask flock.status() how it stands.",
    );
    for (const watch of this.#runtime.watches.all) watch.interrupt(error);
    this.#background.warn(
      "Some commits of other processes were missed here, so listeners did not hear of them. No work is lost.",
    );
    this.#leads.doubt();
    this.#background.attempt(() => this.#load());
  }

  #renewed({ terms }: LeaseState): void {
    this.#leads.follow(terms);
    this.#census.reset();
    this.#loans.offered = new Set(this.#lease.offered);
    this.#loans.poll();
    if (this.#leads.isBehind) this.#background.attempt(() => this.#load());
  }

  async #load(): Promise<void> {
    const load = () => this.#leads.load();
    await (this.#leads.isBehind ? this.#runtime.activity.during(load) : load());
    this.#background.attempt(() => this.#leads.report());
  }
}

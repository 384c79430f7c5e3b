import { sleep } from "../../../board/alarm.js";
import type { StoredArtifact } from "../../../board/artifact.js";
import { invalidArgument } from "../../../board/check.js";
import { FlockError, toError } from "../../../board/errors.js";
import type { Change, Refusal } from "../../../store/backend.js";
import type { Cluster, Entry, Member, Standing } from "../../../store/cluster.js";
import { waitingInStore } from "../../intake/waiting.js";
import type { WaitingList } from "../../observe/report.js";
import type { Runtime } from "../../runtime.js";
import type { Coordination } from "../coordination.js";
import { Barriers } from "./barriers.js";
import { Census } from "./census.js";
import { Feed } from "./feed.js";
import { isMatch, Leads } from "./leads.js";
import { Lease } from "./lease.js";
import { Loans } from "./loans.js";

const LONGEST_POLL = 1000;

/** A matcher decided on deliveries that were no longer all open. */
class Outdated extends Error {}

const isOutage = (error: unknown) =>
  error instanceof FlockError && error.code === "store_failed" && error.retryable;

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
  readonly #intervals: NodeJS.Timeout[] = [];
  #joined = false;
  #lastWarning = { message: "", at: 0 };

  constructor(runtime: Runtime, cluster: Cluster) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#feed = new Feed(cluster, runtime.slice, {
      hear: (entry) => this.#hear(entry),
      missed: () => this.#missed(),
    });
    this.#lease = new Lease(runtime, cluster, this.#feed, (standing) => this.#renewed(standing));
    this.#leads = new Leads(runtime, cluster, this.#feed, ({ queued }) => {
      this.#census.reset(queued);
      this.#loans.poll();
    });
    this.#loans = new Loans(runtime, cluster, this.#census, this.#warn);
    this.#barriers = new Barriers(runtime, cluster, this.#feed);
    this.#member = {
      consumersOf: (type) => runtime.roster.graph.consumersOf(type).map(({ name }) => name),
      logged: (position) => this.#attempt(() => this.#feed.reach(position)),
      regrouped: () => this.#attempt(() => this.#lease.renew()),
    };
  }

  async join(): Promise<void> {
    const position = await this.#cluster.join(this.#member);
    if (!this.#joined) {
      this.#joined = true;
      this.#feed.position = position;
      this.#every(this.#cluster.renewMs, () => this.#lease.renew());
      this.#every(this.#cluster.renewMs, () => this.#load().then(() => this.#loans.poll(true)));
      this.#every(Math.min(this.#cluster.renewMs, LONGEST_POLL), () =>
        this.#feed.catchUp().then(() => this.#loans.poll()),
      );
    }
    await this.#lease.renew();
    await this.#load();
  }

  /** Takes the place of the backend's `commit`. */
  async commit(change: Change): Promise<Refusal | undefined> {
    const { backend, watches } = this.#runtime;
    const root = change.run ? undefined : change.artifacts?.[0];
    if (root && watches.accountsOf({ correlationId: root.correlationId, inputs: [] }).length > 0) {
      throw invalidArgument(
        "The budget of one run() cannot be held on a board that processes share. Give each flock a budget instead: new Flock({ budget }).",
      );
    }
    for (;;) {
      try {
        const refusal = await backend.commit(change);
        if (refusal && isMatch(change)) throw new Outdated();
        if (change.run) this.#loans.settle(change.run);
        return refusal;
      } catch (error) {
        if (isMatch(change)) this.#leads.doubt(change.settle?.[0]?.agent);
        // A run's result outwaits any outage. Its `from` makes a second commit harmless.
        const isResult = change.from === "queued" && change.run?.status !== "cancelled";
        if (!isResult || !isOutage(error) || !this.#joined) throw error;
        this.#warn(error);
        await sleep(Math.min(this.#cluster.renewMs, LONGEST_POLL));
      }
    }
  }

  /** The log brings this process's own changes too. */
  written(): void {}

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
      if (this.#joined)
        await this.#lease
          .renew()
          .then(() => this.#load())
          .catch(this.#warn);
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
    if (thrown instanceof Outdated) this.#attempt(() => this.#load());
    else if (isOutage(thrown)) this.#warn(thrown);
    else
      this.#runtime.reporter.fail(
        agent,
        thrown,
        inputs.map(({ id }) => id),
      );
  }

  backlog(): number {
    return this.#census.total;
  }

  room(mark: number): Promise<void> | undefined {
    return this.#census.room(mark);
  }

  observed(): Promise<void> | undefined {
    return this.#joined ? this.#feed.catchUp() : undefined;
  }

  async matched(): Promise<void> {
    if (this.#joined) await this.#barriers.matched();
  }

  async idle(signal: AbortSignal): Promise<void> {
    await this.#barriers.idle(signal);
  }

  flush(): Promise<boolean> {
    return this.#barriers.flush([...this.#lease.offered, ...this.#lease.others.keys()]);
  }

  async waiting(limit: number): Promise<WaitingList> {
    const all = await waitingInStore(this.#runtime);
    return { list: all.slice(0, limit), total: all.length };
  }

  /** Leaves to the others what they stay to do, finishes the rest, and waits for the workflows of its `run()` calls. */
  async finish(signal: AbortSignal): Promise<void> {
    const { watches, dispatcher } = this.#runtime;
    const own = () => this.#lease.offered;
    await this.#lease.renew();
    do await this.#barriers.idle(signal, own);
    while (!signal.aborted && (await this.#barriers.flush(own())));
    const isServed = () =>
      this.#lease.others.size > 0 || (own().length > 0 && !dispatcher.holds.has("paused"));
    while (watches.all.size > 0 && isServed() && !signal.aborted) await sleep(10);
  }

  async leave(): Promise<void> {
    if (!this.#joined) return;
    this.#joined = false;
    for (const interval of this.#intervals) clearInterval(interval);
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

  #hear(entry: Entry): void {
    const { activity, events } = this.#runtime;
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
    }
    if (concernsMatchers) this.#attempt(() => this.#leads.report());
    if (!wasBehind && this.#leads.isBehind) this.#attempt(() => this.#load());
    activity.end();
  }

  #missed(): void {
    const error = new FlockError(
      "store_failed",
      "This process has lost track of the board, as after a long time out of touch. The workflow goes on: ask flock.status() how it stands.",
    );
    for (const watch of this.#runtime.watches.all) watch.interrupt(error);
    this.#warn(
      "Some commits of other processes were missed here, so listeners did not hear of them. No work is lost.",
    );
    this.#leads.doubt();
    this.#attempt(() => this.#load());
  }

  #renewed({ terms }: Standing): void {
    this.#leads.follow(terms);
    this.#census.reset();
    this.#loans.offered = new Set(this.#lease.offered);
    this.#loans.poll();
    if (this.#leads.isBehind) this.#attempt(() => this.#load());
  }

  async #load(): Promise<void> {
    const load = () => this.#leads.load();
    await (this.#leads.isBehind ? this.#runtime.activity.during(load) : load());
    this.#attempt(() => this.#leads.report());
  }

  #every(millis: number, work: () => Promise<unknown>): void {
    this.#intervals.push(setInterval(() => this.#attempt(work), millis));
  }

  /** Background work that the next poll or renewal makes up for, if it fails. */
  #attempt(work: () => Promise<unknown>): void {
    if (this.#joined) work().catch(this.#warn);
  }

  readonly #warn = (problem: unknown): void => {
    const message = typeof problem === "string" ? problem : toError(problem).message;
    const { message: last, at } = this.#lastWarning;
    if (!this.#joined || (message === last && Date.now() - at < 60_000)) return;
    this.#lastWarning = { message, at: Date.now() };
    this.#runtime.events.log({ level: "warn", message });
  };
}

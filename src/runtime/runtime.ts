import { FlockError } from "../board/errors.js";
import type { RunRecord } from "../board/work.js";
import type { Engine } from "../engine/engine.js";
import { createMcpPool, type McpPool } from "../engine/mcp/pool.js";
import { createModels } from "../engine/models.js";
import type { StoreBackend } from "../store/backend.js";
import type { Change } from "../store/change.js";
import { createIds } from "../util/ids.js";
import { TimeSlice } from "../util/time-slice.js";
import { Activity } from "./activity.js";
import { Clustered } from "./coordination/cluster/clustered.js";
import type { Coordination } from "./coordination/coordination.js";
import { Solo } from "./coordination/solo.js";
import { Cancellations } from "./flow/cancellations.js";
import { Parked } from "./flow/parked.js";
import { Retention } from "./flow/retention.js";
import { Sources } from "./flow/sources.js";
import { Timers } from "./flow/timers.js";
import { Watches } from "./flow/watches.js";
import { Components } from "./intake/components.js";
import { Intake } from "./intake/intake.js";
import { Ledger } from "./ledger.js";
import { Membership } from "./membership.js";
import { announce } from "./observe/announce.js";
import { Events } from "./observe/events.js";
import { Reporter } from "./observe/reporter.js";
import { Spans } from "./observe/spans.js";
import type { Settings } from "./options.js";
import { Dispatcher } from "./queue/dispatcher.js";
import { Roster } from "./roster.js";
import { Breaker } from "./run/breaker.js";
import { Lifecycles } from "./run/lifecycles.js";
import { Meter } from "./run/meter.js";
import { Runner } from "./run/runner.js";
import { Running } from "./run/running.js";

/** The parts of one flock, the order in which they hear of a commit, and the flock's phase. */
export class Runtime {
  readonly settings: Settings;
  readonly backend: StoreBackend;
  readonly engine: Engine;
  readonly mcp: McpPool;
  readonly events: Events;
  readonly spans: Spans;
  readonly watches: Watches;
  readonly ledger: Ledger;
  readonly dispatcher: Dispatcher;
  readonly meter: Meter;
  readonly retention: Retention;
  readonly coordination: Coordination;
  readonly newId = createIds();
  readonly models = createModels();
  readonly roster = new Roster();
  /** For what feeds the board. Runs have a slice of their own, so neither starves the other. */
  readonly slice = new TimeSlice();
  readonly activity = new Activity(() => this.#rest());
  readonly membership = new Membership(this);
  readonly components = new Components(this);
  readonly intake = new Intake(this);
  readonly running = new Running();
  readonly runner = new Runner(this);
  readonly breaker = new Breaker(this);
  readonly lifecycles = new Lifecycles(this);
  readonly reporter = new Reporter(this);
  readonly cancellations = new Cancellations(this);
  readonly parked = new Parked(this);
  readonly timers = new Timers(this);
  readonly sources = new Sources(this);

  phase: "open" | "closing" | "closed" = "open";
  /** Whether the board has been claimed and its unfinished work taken up. */
  isOpen = false;
  /** Whether timers and sources are to run. */
  started = false;
  #opening: Promise<void> | undefined;
  #initialized: Promise<{ thrown: unknown } | undefined> | undefined;
  #changedSinceRest = false;
  #inWork = false;
  readonly #warned = new Set<string>();

  constructor(settings: Settings) {
    this.settings = settings;
    this.backend = settings.store.backend;
    this.engine = settings.engine ?? this.models.engine(settings.model);
    this.mcp = createMcpPool(settings.mcpServers);
    this.events = new Events(settings.logger);
    this.spans = new Spans(settings.tracing, (message) => this.warnOnce(message));
    this.watches = new Watches(this.events);
    this.dispatcher = new Dispatcher(this);
    this.meter = new Meter(this);
    this.retention = new Retention(this);
    const clustered = this.backend.cluster && new Clustered(this, this.backend.cluster);
    this.coordination = clustered ?? new Solo(this);
    const writes = clustered
      ? { ...this.backend, commit: (change: Change) => clustered.commit(change) }
      : this.backend;
    this.ledger = new Ledger(writes, this.activity, (change) => this.coordination.written(change));
  }

  get hasBegun(): boolean {
    return this.#opening !== undefined;
  }

  /** Claims the board and recovers its unfinished work, once. After a failure the next call tries again. */
  open(): Promise<void> {
    this.#opening ??= this.activity
      .during(async () => {
        // Agents declared in the same tick as the first publish still count.
        await undefined;
        this.#initialized ??= this.components.initialize();
        try {
          await this.coordination.join();
        } catch (error) {
          this.#opening = undefined;
          throw error;
        }
        this.retention.start();
      })
      .then(() => {
        this.isOpen = true;
      });
    return this.#opening;
  }

  async start(): Promise<void> {
    await this.open();
    const failure = await this.#initialized;
    if (failure) throw failure.thrown;
    this.started = true;
    this.sources.start();
    // Only a flock that has been started may lead a scheduled agent.
    if (this.backend.cluster) await this.coordination.agentsChanged();
    await this.timers.sync();
  }

  /** Every committed change passes here once, whichever process made it. */
  observe(change: Change): void {
    const { artifacts, run } = change;
    this.#changedSinceRest ||= Boolean(run ?? artifacts?.length ?? change.settle);
    if (this.watches.all.size > 0) this.watches.observe(change);
    this.reporter.observe(change);
    if (run?.status === "cancelled") this.#abandon(run);
    if (this.events.heard) announce(this.events, change);
    if (artifacts && this.components.watchPublishing) this.components.artifactsPublished(artifacts);
    this.coordination.dispatch(change);
    this.intake.observe(change);
    if (run) {
      this.parked.observe(run);
      this.timers.observe(run);
    }
    if (artifacts) this.retention.count(artifacts.length);
  }

  /** Waits until nothing can run; with `flush`, until no partial batch is left either. */
  async drain(flush: boolean, signal: AbortSignal): Promise<void> {
    do await this.coordination.idle(signal);
    while (flush && !signal.aborted && (await this.coordination.flush()));
  }

  /** Work that nobody awaits: it keeps the flock from being idle, and its error is reported. */
  inBackground(agent: string, work: () => unknown): void {
    void this.activity.during(async () => {
      try {
        await work();
      } catch (thrown) {
        this.reporter.fail(agent, thrown);
      }
    });
  }

  /** Calls a handler or hook. Up to its first `await`, a call that would wait for it can be refused. */
  asWork<T>(call: () => T): T;
  asWork<A, B, T>(call: (a: A, b: B) => T, a: A, b: B): T;
  asWork<T>(call: (a?: unknown, b?: unknown) => T, a?: unknown, b?: unknown): T {
    const outer = this.#inWork;
    this.#inWork = true;
    try {
      return call(a, b);
    } finally {
      this.#inWork = outer;
    }
  }

  checkNotInWork(method: string): void {
    if (!this.#inWork) return;
    throw new FlockError(
      "deadlock",
      `${method} was called inside a handler or hook, and would wait for that very call. Call it from outside, or return an output.`,
      { retryable: false },
    );
  }

  /** While a flock closes, the runs it is finishing may still publish. */
  checkAccepting(): void {
    if (this.running.size === 0 || this.dispatcher.closed.aborted) this.checkUsable();
  }

  checkUsable(): void {
    if (this.phase === "open") return;
    throw new FlockError(
      "closed",
      "This flock has been closed. Make a new Flock, or call close() later.",
      { retryable: false },
    );
  }

  warnOnce(message: string): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.events.log({ level: "warn", message });
  }

  #abandon({ id, error }: RunRecord): void {
    this.running.abandon((job) => job.id === id, error?.message ?? "The run was cancelled.");
  }

  #rest(): void {
    if (!this.#changedSinceRest || this.phase === "closed") return;
    // In a cluster, runs may be queued or under way elsewhere.
    if (this.coordination.backlog() > 0) return;
    this.#changedSinceRest = false;
    this.events.emit("idle", () => undefined);
    this.components.idle();
  }
}

import { NONE } from "../../board/artifact.js";
import { toError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { admit } from "../../board/parse.js";
import type { RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Cluster } from "../../store/cluster.js";
import type { RelayedEvents, Watcher } from "../../store/shared-streams.js";
import { setAlarm } from "../../util/alarm.js";
import { copy } from "../../util/copy.js";
import type { Events, ProgressName, ProgressSource, Relay, StreamEvents } from "./events.js";

/** How long events gather before they are written. The gathered events of all runs share one transaction. */
const GATHER_MS = 40;

interface Parts {
  readonly backend: StoreBackend;
  readonly cluster: Cluster;
  readonly events: Events;
  readonly limits: Limits;
  newId(): string;
}

type Claimed = Pick<RunRecord, "id" | "inputs">;

/** The events of one run that have not been written. A called agent's events make a group of their own. */
interface Unsent {
  readonly run: Claimed;
  readonly groups: (RelayedEvents & { events: RelayedEvents["events"][number][] })[];
  lastSource?: ProgressSource;
}

/**
 * Carries a run's start, chunks and partial outputs to the other processes that watch its workflow.
 * They go through the log ahead of the run's own commits, which gives them their order, and needs no
 * notifications. The store refuses them once the run has ended or been taken over.
 */
export class ClusterStreams {
  readonly #unsent = new Map<string, Unsent>();
  #isScheduled = false;

  constructor(private readonly parts: Parts) {}

  /** Has other processes relay a workflow's runs, those under way included, until `stop` is called. */
  watch(correlationId: string, partial: boolean): { written: Promise<unknown>; stop(): void } {
    const watcher: Watcher = { id: this.parts.newId(), correlationId, partial };
    const written = Promise.resolve(this.parts.backend.commit({ watcher }));
    const stop = () => void written.then(() => this.unwatch(watcher.id), ignore);
    return { written, stop };
  }

  /** Nobody waits for it. A watcher that stays costs some writes, and goes when its process does. */
  unwatch(id: string): void {
    this.parts.cluster.unwatch(id).catch(ignore);
  }

  /** Relays the events of a claimed run, until `stopRelaying`. */
  startRelaying(run: Claimed, partial: boolean): void {
    const { relays } = this.parts.events;
    const relay: Relay = {
      partial: partial || relays.get(run.id)?.partial === true,
      send: (source, name, fields) => this.#add(run, source, name, fields),
    };
    this.parts.events.setRelay(run.id, relay);
  }

  stopRelaying(runId: string): void {
    if (this.parts.events.relays.size > 0) this.parts.events.setRelay(runId, undefined);
  }

  /** Call before a commit of the run, so that its events come first. */
  flush(runId: string): Promise<unknown> | undefined {
    const unsent = this.#unsent.get(runId);
    if (!unsent) return undefined;
    this.#unsent.delete(runId);
    const { id, inputs } = unsent.run;
    // The run's own commit reports a store that fails, and does not depend on these.
    const written = this.parts.backend.commit({ during: { id, inputs }, relayed: unsent.groups });
    return Promise.resolve(written).catch(ignore);
  }

  /** Gives another process's events to the streams and followers here. */
  receive(relayed: readonly RelayedEvents[] = NONE): void {
    for (const { subject, common, events } of relayed) {
      for (const { name, fields } of events) {
        const make = () => copy({ ...common, ...fields }) as StreamEvents[ProgressName];
        this.parts.events.emitToStreams(name as ProgressName, make, subject, common.correlationId);
      }
    }
  }

  #add(run: Claimed, source: ProgressSource, name: ProgressName, given: object): void {
    const fields = this.#storable(given);
    if (!fields) return;
    const unsent: Unsent = this.#unsent.get(run.id) ?? { run, groups: [] };
    this.#unsent.set(run.id, unsent);
    if (unsent.lastSource !== source)
      unsent.groups.push({ subject: source.subject, common: source.event(), events: [] });
    unsent.lastSource = source;
    unsent.groups.at(-1)?.events.push({ name, fields });
    this.#schedule();
  }

  #storable(fields: object): object | undefined {
    const { events, limits } = this.parts;
    try {
      return admit(fields, { code: "invalid_output", subject: "Invalid chunk", limits });
    } catch (thrown) {
      events.warnOnce(
        `A chunk reaches another process only if a payload could hold it. ${toError(thrown).message}`,
      );
      return undefined;
    }
  }

  /** The next write waits for the last, so a slow store gets fewer and larger ones. */
  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    const write = async () => {
      await Promise.all([...this.#unsent.keys()].map((runId) => this.flush(runId)));
      this.#isScheduled = false;
      if (this.#unsent.size > 0) this.#schedule();
    };
    setAlarm(Date.now() + GATHER_MS, write, false);
  }
}

function ignore(): void {}

import type { Artifact } from "../../board/artifact.js";
import { checkFunction, checkOneOf } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import type { Usage } from "../../board/usage.js";
import type { Drop } from "../../board/work.js";
import type { Logger, ModelChunk } from "../../engine/engine.js";
import { copy } from "../../util/copy.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import { isOwnListener } from "../../util/own-listener.js";
import { writeLog } from "./write-log.js";

/** What all events of a run have. */
export interface RunEvent {
  readonly runId: string;
  readonly agent: string;
  readonly correlationId: string;
  /** Counts from 1; 0 if the run ended before its first. */
  readonly attempt: number;
  readonly inputIds: readonly string[];
}

/** The end of a run, or of one attempt. */
export interface RunEndEvent extends RunEvent {
  /** Of the last attempt. */
  readonly durationMs: number;
  /** Of all attempts so far. */
  readonly usage: Usage;
}

/** What a run has streamed. `source` is `"agent"` for `ctx.stream`, and for an engine's chunks of its own kind. */
export type ChunkEvent = RunEvent &
  (
    | { readonly source: "model"; readonly chunk: ModelChunk }
    | { readonly source: "agent"; readonly chunk: unknown }
  );

/** An answer that is being written. */
export interface PartialEvent extends RunEvent {
  /** The answer so far, in the shape of the agent's output. It has not been checked, and is your own copy. */
  readonly output: unknown;
  /** Which of the `bestOf` candidates writes it, from 0. */
  readonly candidate: number;
}

/** A message from `ctx.log` or from the flock itself. */
export interface LogEvent {
  readonly level: keyof Logger;
  readonly message: string;
  readonly data?: unknown;
  readonly agent?: string;
  readonly runId?: string;
  readonly correlationId?: string;
}

/** The events of `flock.on`, with what each listener gets. */
export interface FlockEvents {
  "artifact:published": Artifact;
  "artifact:dropped": Drop;
  /** Once for each attempt. */
  "run:started": RunEvent;
  "run:chunk": ChunkEvent;
  "run:completed": RunEndEvent & { readonly outputIds: readonly string[] };
  /** An attempt failed, and another will follow. */
  "run:retrying": RunEndEvent & { readonly error: Error };
  "run:failed": RunEndEvent & { readonly error: Error };
  "run:cancelled": RunEndEvent;
  /** A person is asked. The request's id is `runId`, unless the run's steps ask: then `requestIds` has theirs. */
  "run:waiting": RunEndEvent & { readonly requestIds?: readonly string[] };
  "agent:added": { readonly agent: string };
  "agent:removed": { readonly agent: string };
  log: LogEvent;
  idle: undefined;
}

export type EventName = keyof FlockEvents;

/** The events that a stream can have. */
export interface StreamEvents extends FlockEvents {
  "run:partial": PartialEvent;
}

type StreamName = keyof StreamEvents;

/** The events of a run that no commit makes. */
export type ProgressName = "run:started" | "run:chunk" | "run:partial";

/** The attempt that such an event comes from. */
export interface ProgressSource {
  readonly subject: Subject;
  /** Itself, or the outermost caller of a called agent. */
  readonly root: { readonly job: { readonly id: string; readonly correlationId: string } };
  event(): RunEvent;
}

/** Takes those events of one run to other processes. */
export interface Relay {
  /** Whether one of them wants `run:partial` events. */
  readonly partial: boolean;
  send(source: ProgressSource, name: ProgressName, fields: object): void;
}

/** Sent when the flock has closed. */
export const CLOSED = "closed";

const NAMES: readonly EventName[] = [
  "artifact:published",
  "artifact:dropped",
  "run:started",
  "run:chunk",
  "run:completed",
  "run:retrying",
  "run:failed",
  "run:cancelled",
  "run:waiting",
  "agent:added",
  "agent:removed",
  "log",
  "idle",
];

/** The ids by which work is matched with the calls that wait for it: an artifact's own, or those of a run's inputs. */
export type Subject = readonly string[];

/** A run without inputs goes by its own id. */
export function subjectOf(runId: string, inputIds: readonly string[]): Subject {
  return inputIds.length > 0 ? inputIds : [runId];
}

/** Gets every event that has a subject, for `stream()`. */
export type StreamListener = (
  name: StreamName,
  make: () => StreamEvents[StreamName],
  subject: Subject,
) => void;

/** Gets the events of one workflow, for `follow()`. */
export interface WorkflowListener {
  /** Whether it takes `run:partial` events now. */
  readonly partial: boolean;
  hear(event: { type: StreamName; data: StreamEvents[StreamName] }): void;
}

/** A flock's listeners. Events are made on demand, one for each listener, and no listener can break anything. */
export class Events {
  /** Hot paths ask this before they prepare an event. */
  hasListeners = false;
  /** By the id of the run. Change it with `setRelay`. */
  readonly relays = new Map<string, Relay>();
  readonly #followers: Multimap<string, WorkflowListener> = new Map();
  /** Sets, because an event emitter searches all its listeners to remove one. */
  readonly #channels: Multimap<string, (message: never) => void> = new Map();
  readonly #logger: Logger;
  readonly #warned = new Set<string>();
  /** The application's listeners by event, without the library's own. */
  readonly #usersListeners: Multimap<EventName, unknown> = new Map();
  #streamListener: StreamListener | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  on<Name extends EventName>(
    name: Name,
    listener: (event: FlockEvents[Name]) => unknown,
  ): () => void {
    checkOneOf(name, NAMES, "The event of on()");
    checkFunction(listener, "A listener");
    const hear = (make: () => FlockEvents[Name]) => listener(make());
    const remove = this.add(name, hear);
    if (!isOwnListener(listener)) addTo(this.#usersListeners, name, hear);
    return () => {
      removeFrom(this.#usersListeners, name, hear);
      remove();
    };
  }

  /** Whether the application listens to an event. */
  isHeard(name: EventName): boolean {
    return this.#usersListeners.has(name);
  }

  /** Listens to a channel of the runtime's own, whose messages are not copied. */
  add<Message>(channel: string, listener: (message: Message) => unknown): () => void {
    const failed = (thrown: unknown) => {
      const error = toError(thrown);
      const event = {
        level: "error",
        message: `A listener of "${channel}" threw: ${error.message}`,
        data: error,
      } as const;
      // Telling the log listeners of their own errors would never end.
      if (channel === "log") this.#write(event);
      else this.log(event);
    };
    const guarded = (message: Message) => guard(() => listener(message), failed);
    addTo(this.#channels, channel, guarded);
    this.#updateHasListeners();
    return () => {
      removeFrom(this.#channels, channel, guarded);
      this.#updateHasListeners();
    };
  }

  send(channel: string, message: unknown): void {
    const listeners = this.#channels.get(channel);
    // A copy, so that a listener added during this message does not get it.
    if (listeners) for (const listener of [...listeners]) listener(message as never);
  }

  /** An event with a `subject` and a `correlationId` also goes to the streams and followers of that work. */
  emit<Name extends StreamName>(
    name: Name,
    make: () => StreamEvents[Name],
    subject?: Subject,
    correlationId?: string,
  ): void {
    this.send(name, make);
    if (subject) this.emitToStreams(name, make, subject, correlationId);
  }

  emitToStreams<Name extends StreamName>(
    name: Name,
    make: () => StreamEvents[Name],
    subject: Subject,
    correlationId: string | undefined,
  ): void {
    this.#streamListener?.(name, make, subject);
    if (this.#followers.size === 0 || correlationId === undefined) return;
    for (const listener of this.#followers.get(correlationId) ?? [])
      if (listener.partial || name !== "run:partial") listener.hear({ type: name, data: make() });
  }

  /** `fields` are what the event has beside those of every run's. */
  emitProgress(name: ProgressName, source: ProgressSource, fields: object = {}): void {
    const { id, correlationId } = source.root.job;
    const make = () =>
      ({ ...source.event(), ...(name === "run:partial" ? copy(fields) : fields) }) as RunEvent;
    this.emit(name, make, source.subject, correlationId);
    const relay = this.relays.get(id);
    if (relay && (relay.partial || name !== "run:partial")) relay.send(source, name, fields);
  }

  setRelay(runId: string, relay: Relay | undefined): void {
    if (relay) this.relays.set(runId, relay);
    else this.relays.delete(runId);
    this.#updateHasListeners();
  }

  /** Returns a function that ends this. */
  follow(correlationId: string, listener: WorkflowListener): () => void {
    addTo(this.#followers, correlationId, listener);
    this.#updateHasListeners();
    return () => {
      removeFrom(this.#followers, correlationId, listener);
      this.#updateHasListeners();
    };
  }

  isFollowed(correlationId: string): boolean {
    return this.#followers.has(correlationId);
  }

  /** Whether a follower here, or a stream or follower in another process, wants this run's `run:partial` events. */
  arePartialsFollowed({ root: { job } }: ProgressSource): boolean {
    for (const { partial } of this.#followers.get(job.correlationId) ?? [])
      if (partial) return true;
    return this.relays.get(job.id)?.partial === true;
  }

  setStreamListener(streamListener: StreamListener | undefined): void {
    this.#streamListener = streamListener;
    this.#updateHasListeners();
  }

  log(event: LogEvent, subject?: Subject): void {
    this.#write(event);
    this.emit("log", () => ({ ...event }), subject, event.correlationId);
  }

  warnOnce(message: string): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.log({ level: "warn", message });
  }

  /** Logs an error that has nobody to be thrown to. */
  logError(what: string, thrown: unknown): void {
    const error = toError(thrown);
    this.log({ level: "error", message: `${what}: ${error.message}`, data: error });
  }

  clear(): void {
    this.#channels.clear();
    this.#usersListeners.clear();
    this.setStreamListener(undefined);
  }

  #write({ level, message, data, agent }: LogEvent): void {
    const text = agent === undefined ? message : `${agent}: ${message}`;
    const write = () => writeLog(this.#logger, level, text, data);
    guard(write, () => {});
  }

  #updateHasListeners(): void {
    this.hasListeners =
      this.#streamListener !== undefined ||
      this.#followers.size + this.relays.size > 0 ||
      this.#channels.size > 0;
  }
}

function guard(call: () => unknown, failed: (thrown: unknown) => void): void {
  try {
    const result = call() as PromiseLike<unknown> | undefined;
    if (typeof result?.then === "function") result.then(undefined, failed);
  } catch (thrown) {
    failed(thrown);
  }
}

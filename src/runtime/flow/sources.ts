import { checkFunction, checkName } from "../../board/check.js";
import { FlockError } from "../../board/errors.js";
import type { FlockType } from "../../board/type.js";
import type { Runtime } from "../runtime.js";
import {
  type Envelope,
  type PublishOptions,
  parseFor,
  publishParsed,
  toEnvelope,
} from "./publish.js";
import { highWater } from "./writer.js";

/** Options of `source`. They apply to all it yields. */
export type SourceOptions = Pick<
  PublishOptions,
  "tags" | "visibility" | "correlationId" | "metadata"
>;

type Produce = (signal: AbortSignal) => AsyncIterable<unknown> | Iterable<unknown>;

const BAD_ITEM = ["invalid_payload", "limit_exceeded"];

interface Source {
  readonly envelope: Envelope;
  readonly produce: Produce;
  readonly controller: AbortController;
  done?: Promise<void>;
}

/** The long-lived producers of a flock. They run from `start()` to `close()`. */
export class Sources {
  readonly #runtime: Runtime;
  readonly #all = new Set<Source>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  add(
    name: string,
    type: FlockType,
    produce: Produce,
    options: SourceOptions,
  ): () => Promise<void> {
    const { roster } = this.#runtime;
    roster.checkFree(checkName(name, "The name given to source()"));
    const envelope = toEnvelope(this.#runtime, type, options, "source()", [
      "tags",
      "visibility",
      "correlationId",
      "metadata",
    ]);
    const source = {
      envelope: { ...envelope, producedBy: name },
      produce: checkFunction(produce, "The producer of source()"),
      controller: new AbortController(),
    };
    roster.sources.add(name);
    this.#all.add(source);
    if (this.#runtime.started) this.start();
    return () => this.#stop(source);
  }

  start(): void {
    for (const source of this.#all) source.done ??= this.#pump(source);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#all].map((source) => this.#stop(source)));
  }

  async #stop(source: Source): Promise<void> {
    source.controller.abort();
    if (this.#all.delete(source)) this.#runtime.roster.sources.delete(source.envelope.producedBy);
    await source.done;
  }

  /** A bad item is reported and passed over; an error from the producer itself ends it. */
  async #pump({ envelope, produce, controller: { signal } }: Source): Promise<void> {
    const runtime = this.#runtime;
    const report = (thrown: unknown) => runtime.reporter.fail(envelope.producedBy, thrown);
    let stopWaiting = () => {};
    signal.addEventListener("abort", () => stopWaiting());
    try {
      for await (const item of produce(signal)) {
        if (signal.aborted) break;
        try {
          await publishParsed(runtime, envelope, parseFor(runtime, envelope.type, item));
        } catch (thrown) {
          if (!(thrown instanceof FlockError && BAD_ITEM.includes(thrown.code))) throw thrown;
          report(thrown);
        }
        const wait = runtime.coordination.room(highWater(runtime)) ?? runtime.slice.pause();
        if (wait && !signal.aborted) {
          await new Promise<void>((resolve) => {
            stopWaiting = resolve;
            wait.then(resolve, resolve);
          });
        }
        if (signal.aborted) break;
      }
    } catch (thrown) {
      if (!signal.aborted) report(thrown);
    }
  }
}

import type { AgentRegistry } from "../../agent/registry.js";
import { checkFunction, checkName } from "../../board/check.js";
import { FlockError } from "../../board/errors.js";
import { parsePayload } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import { inEmptyScope } from "../../util/async-scope.js";
import type { Envelope, PublishOptions } from "./envelope.js";
import { PacedWriter, type PacingParts } from "./paced-writer.js";
import type { Publisher } from "./publisher.js";

/** Options of `source`. They apply to all it yields. */
export type SourceOptions = Pick<
  PublishOptions,
  "tags" | "visibility" | "correlationId" | "metadata"
>;

type Produce = (signal: AbortSignal) => AsyncIterable<unknown> | Iterable<unknown>;

interface Source {
  readonly envelope: Envelope;
  readonly produce: Produce;
  readonly controller: AbortController;
  done?: Promise<void>;
}

interface Parts {
  readonly registry: AgentRegistry;
  readonly publisher: Publisher;
  readonly pacing: PacingParts;
  reportFailure(name: string, thrown: unknown): void;
}

const OPTIONS = ["tags", "visibility", "correlationId", "metadata"];
const BAD_ITEM = ["invalid_payload", "limit_exceeded"];

/** The long-lived producers of `flock.source()`. They run from `start()` to `close()`. */
export class Sources {
  readonly #all = new Set<Source>();

  constructor(private readonly parts: Parts) {}

  /** Returns a function that stops the source. */
  add(
    name: string,
    type: FlockType,
    produce: Produce,
    options: SourceOptions,
  ): () => Promise<void> {
    const { registry, publisher, pacing } = this.parts;
    checkName(name, "The name given to source()");
    if (registry.allowsRedeclaration) {
      for (const each of this.#all) if (each.envelope.producedBy === name) void this.#stop(each);
    }
    registry.checkFree(name);
    const source = {
      envelope: { ...publisher.envelope(type, options, "source()", OPTIONS), producedBy: name },
      produce: checkFunction(produce, "The producer of source()"),
      controller: new AbortController(),
    };
    registry.sourceNames.add(name);
    this.#all.add(source);
    if (pacing.lifecycle.state === "started") this.start();
    return () => this.#stop(source);
  }

  start(): void {
    for (const source of this.#all) source.done ??= inEmptyScope(() => this.#read(source));
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#all].map((source) => this.#stop(source)));
  }

  async #stop(source: Source): Promise<void> {
    source.controller.abort();
    if (this.#all.delete(source))
      this.parts.registry.sourceNames.delete(source.envelope.producedBy);
    await source.done;
  }

  /** A bad item is reported and passed over. An error from the producer or the store ends the source. */
  async #read({ envelope, produce, controller: { signal } }: Source): Promise<void> {
    const { publisher, pacing, reportFailure } = this.parts;
    const { type, producedBy } = envelope;
    const parseOptions = publisher.parseOptions(type);
    const commit = (payload: unknown) => publisher.commit(envelope, payload);
    const writer = new PacedWriter(pacing, { commit, signal });
    try {
      for await (const item of produce(signal)) {
        if (signal.aborted) break;
        let payload: unknown;
        try {
          payload = await parsePayload(type.schema, item, parseOptions);
        } catch (thrown) {
          if (!(thrown instanceof FlockError && BAD_ITEM.includes(thrown.code))) throw thrown;
          reportFailure(producedBy, thrown);
          await pacing.slice.pause();
          continue;
        }
        await writer.write(payload);
        // A producer may acknowledge an item when it is asked for the next, so this one must be stored first.
        await writer.finish();
        if (signal.aborted) break;
      }
    } catch (thrown) {
      if (!signal.aborted) reportFailure(producedBy, thrown);
    }
  }
}

import type { AgentRegistry } from "../../agent/registry.js";
import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { checkFunction, checkOptions } from "../../board/check.js";
import { type ArtifactFilter, matches, toQuery, typesIn } from "../../board/filter.js";
import { type Limits, limitExceeded } from "../../board/limits.js";
import { readArtifact } from "../../board/read.js";
import { checkType, type FlockType, isFlockType } from "../../board/type.js";
import { onAbort } from "../../util/abort.js";
import { Channel } from "../../util/channel.js";
import { type WaitOptions, withDeadline } from "../lifecycle/deadline.js";
import { STORED, storedOfType } from "./emit-change.js";
import { CLOSED } from "./events.js";
import { type RunUntilParts, runUntil } from "./run-until.js";

interface Parts extends RunUntilParts {
  readonly registry: AgentRegistry;
  readonly limits: Limits;
}

/** The ways for a host to hear of new artifacts and other changes to the board. */
export class BoardListeners {
  constructor(private readonly parts: Parts) {}

  subscribe(type: FlockType, listener: (payload: never, artifact: never) => unknown): () => void {
    this.parts.registry.register(checkType(type, "subscribe()"));
    checkFunction(listener, "The listener of subscribe()");
    return this.parts.events.add(storedOfType(type.name), (stored: StoredArtifact) => {
      const artifact = readArtifact(stored, type);
      return listener(artifact.payload as never, artifact as never);
    });
  }

  listen(
    given: FlockType | (ArtifactFilter & { signal?: AbortSignal }),
  ): AsyncIterableIterator<Artifact> {
    const { signal, ...filter } = isFlockType(given) ? { type: given, signal: undefined } : given;
    const query = toQuery(filter);
    const types = typesIn(filter);
    const { limits } = this.parts;
    let left = query.limit ?? Infinity;

    const end = (error?: unknown) => {
      for (const stop of stops) stop();
      channel.end(error);
    };
    const leave = () => end();
    const channel = new Channel<Artifact>(leave);
    const stops = [
      this.parts.events.add(STORED, (artifact: StoredArtifact) => {
        if (!matches(artifact, query)) return;
        if (channel.buffered >= limits.waitingArtifacts) {
          return end(
            limitExceeded(
              "The reader of listen() has fallen too far behind",
              "waitingArtifacts",
              limits,
            ),
          );
        }
        try {
          channel.push(readArtifact(artifact, types.get(artifact.type)));
        } catch (error) {
          return end(error);
        }
        if (--left === 0) end();
      }),
      this.parts.events.add(CLOSED, leave),
      onAbort(signal, leave),
    ];
    if (left === 0 || signal?.aborted) end();
    return channel;
  }

  async runUntil(predicate: () => unknown, options: WaitOptions): Promise<void> {
    checkFunction(predicate, "The predicate of runUntil()");
    checkOptions(options, ["timeout", "signal"], "runUntil()");
    await withDeadline(options, "runUntil()", (signal) => runUntil(this.parts, predicate, signal));
  }
}

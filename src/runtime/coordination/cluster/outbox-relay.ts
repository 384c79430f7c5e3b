import type { StoredArtifact } from "../../../board/artifact.js";
import type { Outbox } from "../../../store/cluster.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Committer } from "../../commit/committer.js";
import type { Router } from "../../commit/router.js";
import type { Lifecycle } from "../../lifecycle/lifecycle.js";

interface Parts {
  readonly outbox: Outbox;
  readonly router: Router;
  readonly committer: Committer;
  readonly lifecycle: Lifecycle;
}

/** Moves artifacts from the outbox to the board. Every process does so, and the store accepts the first commit of each. */
export class OutboxRelay {
  constructor(private readonly parts: Parts) {}

  /** Resolves when all that was in the outbox at the call has left it. */
  readonly drain = coalesce(async () => {
    const { outbox, lifecycle } = this.parts;
    for (let isEmpty = false; !isEmpty && !lifecycle.isStopped; ) {
      const { artifacts, more } = await outbox.oldest();
      await Promise.all(artifacts.map((artifact) => this.#publish(artifact)));
      isEmpty = !more;
    }
  });

  async #publish(written: StoredArtifact): Promise<void> {
    const { outbox, router, committer } = this.parts;
    // Windows and embargoes count from now, however long the application's transaction took.
    const artifacts = [{ ...written, createdAt: Date.now() }];
    const change = { artifacts, ...router.route(artifacts), fromOutbox: true };
    if ((await committer.commit(change))?.refused === "duplicate") await outbox.discard(written.id);
  }
}

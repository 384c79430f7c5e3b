import { EXTERNAL } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";

/** Under the one name that no agent can have. */
const KEY: StateKey = { scope: "agent", owner: EXTERNAL, key: "recovering" };

/**
 * A mark in the store from the recovery of queued runs until the flock is idle or closes. Finding it
 * means that the last process died while recovering, so that one of those runs may be killing it.
 * After one crash or an orderly restart it is not there, and recovered runs cost nothing extra.
 */
export class RecoveryMark {
  #isSet = false;

  constructor(
    private readonly parts: { readonly backend: StoreBackend; readonly committer: Committer },
  ) {}

  /** Resolves to whether it was set already. */
  async set(): Promise<boolean> {
    const wasSet = (await this.parts.backend.state(KEY)) !== undefined;
    if (!wasSet) await this.parts.committer.commit({ state: [{ ...KEY, apply: () => true }] });
    this.#isSet = true;
    return wasSet;
  }

  async clear(): Promise<void> {
    if (!this.#isSet) return;
    this.#isSet = false;
    await this.parts.committer.commit({ state: [{ ...KEY, apply: () => undefined }] });
  }
}

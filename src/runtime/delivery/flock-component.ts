import type { Awaitable, Component } from "../../agent/component.js";
import type { Artifact } from "../../board/artifact.js";
import type { Duration } from "../../board/duration.js";

/** `"defer"` keeps the artifact out of any gate or batch, and asks again in a second, or after the time given, and at each `runUntilIdle()`. */
export type ScheduleDecision = "continue" | "skip" | "defer" | { readonly defer: Duration };

/**
 * Hooks into a flock's scheduling, added with `flock.addComponent()`. They are called one at a
 * time, in the order things happened. An error in an `onBefore…` hook fails that delivery; others are logged.
 * The first answer other than `"continue"` wins. A skipped artifact is reported as dropped, and stays on the board.
 */
export interface FlockComponent extends Component {
  /**
   * Once, before any other hook and any run. An error rejects `start()`, and is reported as a failure.
   * `invoke` and `respond` do not wait for it while a hook is running, since that hook may be their
   * caller. An `invoke` without `publishOutputs` does not start the flock, and so does not call it.
   */
  onInitialize?(): Awaitable<void>;
  /** After the commit. */
  onArtifactPublished?(artifact: Artifact): Awaitable<void>;
  /** For each artifact that has passed an agent's visibility and filters. */
  onBeforeSchedule?(event: {
    agent: string;
    artifact: Artifact;
  }): Awaitable<ScheduleDecision | void>;
  /** When a subscription has taken an artifact. `"flush"` runs its partial batch now. */
  onCollectArtifacts?(event: {
    agent: string;
    artifact: Artifact;
    collected: Artifact[];
    complete: boolean;
  }): Awaitable<"flush" | void>;
  /** When an agent's inputs are complete. `"skip"` drops them. */
  onBeforeAgentSchedule?(event: {
    agent: string;
    inputs: Artifact[];
  }): Awaitable<"continue" | "skip" | void>;
  onAgentScheduled?(event: { agent: string; runId: string; inputs: Artifact[] }): Awaitable<void>;
  /** When work has run out. What it publishes is run before `runUntilIdle()` resolves. */
  onIdle?(): Awaitable<void>;
  /** In `close()`, after the last run. */
  onShutdown?(): Awaitable<void>;
}

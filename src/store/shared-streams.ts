/** A `stream()` or `follow()` that is pending in some process of a cluster. */
export interface Watcher {
  readonly id: string;
  readonly correlationId: string;
  /** Whether it takes `run:partial` events. */
  readonly partial: boolean;
}

/** Events of one attempt that no commit makes, on their way through the log to the processes that watch. */
export interface RelayedEvents {
  /** The ids by which pending calls know the run. */
  readonly subject: readonly string[];
  /** The fields that all of the events have. */
  readonly common: { readonly correlationId: string };
  readonly events: readonly { readonly name: string; readonly fields: object }[];
}

/** How the processes that share a board share its work. */
export interface Cluster {
  /** Stops taking part. */
  leave(): Promise<void>;
}

/** Values that outlive a run. Writes are committed with the run's outputs, or not at all. */
export interface Memory {
  /** The committed value, with this run's own writes applied. */
  get<Value = unknown>(key: string): Promise<Value | undefined>;
  /** Replaces the value; of overlapping runs the last to commit wins. `undefined` deletes it. */
  set(key: string, value: unknown): void;
  /** Adds to a list. Overlapping runs lose none of each other's items. */
  append(key: string, item: unknown): void;
  /**
   * Changes the value as it is at the commit, so overlapping runs lose no update.
   *
   * @example
   * ctx.memory.agent.update<number>("seen", (count = 0) => count + 1);
   */
  update<Value>(key: string, change: (current: Value | undefined) => Value | undefined): void;
}

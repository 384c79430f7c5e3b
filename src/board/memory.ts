/**
 * Values that outlive a run. Writes are committed with the run's outputs, or not at all. A value
 * may be anything that a payload may hold.
 */
export interface Memory {
  /** The committed value, with this run's own writes applied. */
  get<Value = unknown>(key: string): Promise<Value | undefined>;
  /** Replaces the value; of overlapping runs the last to commit wins. `undefined` deletes it. */
  set(key: string, value: unknown): void;
  /** Adds to a list. Overlapping runs lose none of each other's items. */
  append(key: string, item: unknown): void;
  /**
   * Changes the value as it is at the commit, so overlapping runs lose no update. `change` must be
   * pure and synchronous.
   *
   * A function cannot be stored, so inside a step the update takes effect when the step is
   * recorded, and stays if the run later fails. Under `bestOf`, or if the run has already written
   * that key, it waits for the run to complete like other writes. A resumed run then sets the value
   * that the function returned.
   *
   * @example
   * ctx.memory.agent.update<number>("seen", (count = 0) => count + 1);
   */
  update<Value>(key: string, change: (current: Value | undefined) => Value | undefined): void;
}

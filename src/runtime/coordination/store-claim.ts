import type { StoreBackend } from "../../store/backend.js";

const owners = new WeakMap<StoreBackend, StoreClaim>();

/** One flock's right to run agents on a store. Several flocks may be given the same store object. */
export class StoreClaim {
  constructor(private readonly backend: StoreBackend) {}

  /** Does nothing if an earlier call has succeeded. */
  async acquire(): Promise<void> {
    if (owners.get(this.backend) === this) return;
    await this.backend.claim();
    owners.set(this.backend, this);
  }

  /** Closes the store, unless another flock runs agents on it. */
  async closeStore(): Promise<void> {
    if ((owners.get(this.backend) ?? this) !== this) return;
    owners.delete(this.backend);
    await this.backend.close();
  }
}

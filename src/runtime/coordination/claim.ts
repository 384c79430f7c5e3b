import type { StoreBackend } from "../../store/backend.js";
import type { Runtime } from "../runtime.js";

const claimants = new WeakMap<StoreBackend, Runtime>();

/** Claims the store for a flock, unless an earlier try to join already has. */
export async function claimStore(runtime: Runtime): Promise<void> {
  if (claimants.get(runtime.backend) === runtime) return;
  await runtime.backend.claim();
  claimants.set(runtime.backend, runtime);
}

/** Closes a flock's store, but not under another flock that was given the same one and runs agents on it. */
export async function closeStore(runtime: Runtime): Promise<void> {
  if ((claimants.get(runtime.backend) ?? runtime) !== runtime) return;
  claimants.delete(runtime.backend);
  await runtime.backend.close();
}

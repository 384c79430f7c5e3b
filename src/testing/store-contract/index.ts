import type { Store } from "../../store/store.js";
import { artifactCases } from "./artifacts.js";
import type { Cases } from "./case.js";
import { commitCases } from "./commits.js";
import { lifecycleCases, reopenCases } from "./lifecycle.js";
import { originCases, originReopenCases } from "./origins.js";
import { pruneCases } from "./prune.js";
import { stateCases } from "./state.js";
import { transferCases } from "./transfer.js";
import { workCases } from "./work.js";

/** How {@link storeContract} gets at the store it tests. */
export interface StoreContractOptions {
  /** Opens a new, empty store. A case may ask for several, and closes them all. */
  create(): Store | Promise<Store>;
  /** Opens the board of a closed store again. Give it if your store outlives the process. */
  reopen?(closed: Store): Store | Promise<Store>;
}

/** One rule that every store keeps. `run` rejects if it is broken. */
export interface StoreContractCase {
  readonly name: string;
  readonly run: () => Promise<void>;
}

/**
 * The tests that a store must pass, for any test runner.
 *
 * @example
 * for (const { name, run } of storeContract({ create: () => new Store(myBackend()) })) {
 *   test(name, run);
 * }
 */
export function storeContract(options: StoreContractOptions): StoreContractCase[] {
  const cases: Cases = {
    ...artifactCases,
    ...commitCases,
    ...workCases,
    ...stateCases,
    ...pruneCases,
    ...transferCases,
    ...lifecycleCases,
    ...(options.reopen && reopenCases),
    ...originCases,
    ...(options.reopen && originReopenCases),
  };
  return Object.entries(cases).map(([name, check]) => ({
    name,
    async run() {
      const opened: Store[] = [];
      const track = async (store: Store | Promise<Store>) => {
        opened.push(await store);
        return (await store).backend;
      };
      try {
        const backend = await track(options.create());
        await check(backend, {
          create: () => track(options.create()),
          reopen: () => track(options.reopen?.(opened[0] as Store) as Store | Promise<Store>),
        });
      } finally {
        for (const store of opened) await store.close();
      }
    },
  }));
}

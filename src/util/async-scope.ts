import { AsyncResource } from "node:async_hooks";

/** The symbols under which Node keeps `AsyncLocalStorage` values on a resource: before version 24, and since. */
const STORE_KEYS: readonly unknown[] = ["kResourceStore", "context_frame"];

/** Captures the present async context, so that code can run in it later. */
export function captureScope(): AsyncResource {
  return new AsyncResource("flock-agents");
}

/**
 * A scope in which every `AsyncLocalStorage` is empty. Node has no call for this, and even this
 * module may have been loaded during a request. So a scope is captured, and its values are removed.
 */
function emptyScope(): AsyncResource {
  const scope = captureScope();
  for (const key of Object.getOwnPropertySymbols(scope))
    if (STORE_KEYS.includes(key.description)) Reflect.set(scope, key, undefined);
  return scope;
}

/**
 * A new scope with the values of `parent`, or with none. Code gets a scope of its own because
 * `enterWith` would otherwise change `parent` for all who use it later.
 */
export function newScope(parent?: AsyncResource): AsyncResource {
  return parent ? parent.runInAsyncScope(captureScope) : inEmptyScope(captureScope);
}

/** An empty scope that no code has run in. */
let unused: AsyncResource | undefined;

/** Calls `work` without the async context of the present caller. For work that serves many callers. */
export function inEmptyScope<T>(work: () => T): T {
  return (unused ?? emptyScope()).runInAsyncScope(renewAndCall, undefined, work) as T;
}

/** The next scope is captured here, while this one is still empty, which spares entering one only for that. */
function renewAndCall(work: () => unknown): unknown {
  unused = captureScope();
  return work();
}

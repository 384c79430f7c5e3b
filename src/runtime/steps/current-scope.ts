import { AsyncLocalStorage } from "node:async_hooks";
import type { StepScope } from "./step-scope.js";

/** It is emptied when its attempt ends, because a socket or timer that a step opened keeps it for good. */
interface Marker {
  scope: StepScope | undefined;
}

const markers = new AsyncLocalStorage<Marker>();
let users = 0;

/**
 * Tells which step the calling code runs in. Before Node 24, an `AsyncLocalStorage` in use slows
 * every promise in the process, so it is on only while an attempt that has steps is under way.
 */
export class CurrentScope {
  readonly #markers: Marker[] = [];

  constructor() {
    users++;
  }

  enter<Result>(scope: StepScope, work: () => Result): Result {
    const marker = { scope };
    this.#markers.push(marker);
    return markers.run(marker, work);
  }

  /** The innermost running step that was made through the `ctx` of `root`, or else `root`. */
  within(root: StepScope): StepScope {
    let innermost: StepScope | undefined;
    for (let scope = markers.getStore()?.scope; scope; scope = scope.parent) {
      if (scope === root) return (innermost ?? root).open;
      // The steps passed so far belong to an agent that was called.
      innermost = scope.kind === undefined ? undefined : (innermost ?? scope);
    }
    return root;
  }

  dispose(): void {
    for (const marker of this.#markers.splice(0)) marker.scope = undefined;
    if (--users === 0) markers.disable();
  }
}

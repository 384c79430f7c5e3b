import { invalidArgument } from "../board/check.js";
import { show } from "../board/errors.js";
import type { Flock } from "../flock.js";

/** Goes by shape, so that a flock from another copy of the package passes. */
export function checkFlock(flock: Flock, caller: string): void {
  if (typeof flock?.describe === "function" && typeof flock.stats === "function") return;
  throw invalidArgument(
    `${caller} takes a Flock, not ${show(flock)}. For a stored board, pass new Flock({ store }).`,
  );
}

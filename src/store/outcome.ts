import type { Refusal } from "./change.js";

/** How a commit ends, if the store is well: written, refused, or stopped by its own state write. */
export type Outcome = Refusal | { readonly thrown: unknown } | undefined;

export const CONFLICT: Refusal = { refused: "conflict" };

/** The caller of a commit that shares its transaction with others. */
export interface Caller {
  resolve(refusal: Refusal | undefined): void;
  reject(error: unknown): void;
}

export function answer({ resolve, reject }: Caller, outcome: Outcome): void {
  if (outcome && "thrown" in outcome) reject(outcome.thrown);
  else resolve(outcome);
}

import type { Artifact, OriginRef, StoredArtifact } from "./artifact.js";
import { invalidArgument } from "./check.js";
import type { QueuedRun } from "./work.js";

/**
 * What a caller passes as `locals`. Declare its members once, and every `ctx.locals` is typed.
 *
 * @example
 * declare module "flock-agents" {
 *   interface Locals { user: User }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: applications add the members.
export interface Locals {}

/** Says which call a run serves. */
export interface OriginContext {
  /** What the caller passed, or what the flock's `locals` function made. Empty for a run of several origins. */
  readonly locals: Partial<Locals>;
  /** The artifact that the work began with, if there is exactly one and this agent may see it. */
  readonly origin: Artifact | undefined;
}

/** An origin whose artifact is at hand, so that its runs need not read the store. Stores see only the `id`. */
export class LoadedOrigin implements OriginRef {
  readonly id: string;
  readonly #artifact: StoredArtifact | undefined;

  constructor(id: string, artifact?: StoredArtifact) {
    this.id = id;
    this.#artifact = artifact;
  }

  /** `undefined` if the origin is not on the board. */
  get artifact(): StoredArtifact | undefined {
    return this.#artifact;
  }
}

/** The one origin that a run belongs to. A run on inputs of several origins has none. */
export function originOf({ inputs, originId }: QueuedRun): OriginRef | undefined {
  if (inputs.length === 0) return originId === undefined ? undefined : { id: originId };
  const { origin } = inputs[0] as StoredArtifact;
  for (let index = 1; origin && index < inputs.length; index++)
    if (inputs[index]?.origin?.id !== origin.id) return undefined;
  return origin;
}

/** The message never shows the value, which is likely to hold secrets. */
export function checkLocals(locals: unknown, subject: string): Partial<Locals> {
  if (typeof locals === "object" && locals !== null && !(locals instanceof Promise)) return locals;
  throw invalidArgument(`${subject} must be an object, such as { user }.`);
}

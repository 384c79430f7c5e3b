import { checkCount, checkOptions, invalidArgument } from "./check.js";
import { FlockError } from "./errors.js";

/** Ceilings past which a flock refuses input. Raise any of them with `new Flock({ limits })`. */
export interface Limits {
  /**
   * The size of one payload: UTF-8 text, binary data, URLs, bigints, and 8 bytes for each other value.
   * It also bounds metadata, each memory write and, from 64 KiB up, tags and a visibility. Default 16 MiB.
   *
   * It does not bound what parsing takes. With an async refinement on each of a million items, zod
   * needs more than 512 MB. Refine the list as a whole instead, or lower this limit.
   */
  payloadBytes: number;
  /** How deeply a payload may nest. Default 100, at most 1,000. */
  depth: number;
  /** Artifacts of one type from one run. Default 10,000. */
  fanOut: number;
  /** Runs waiting for a slot, at which `publish` refuses. Agents' outputs are never refused. Default 1,000,000. */
  queuedRuns: number;
  /**
   * Artifacts waiting in one subscription's gate, join or batch. A further one becomes a dead letter,
   * unless it replaces another, joins a group that lacks it, or fills a batch. A `listen()` reader
   * this far behind is ended with an error. Default 1,000,000.
   */
  waitingArtifacts: number;
  /** Artifacts a run is given as context; the newest are kept. Default 100. */
  contextArtifacts: number;
  /** The size of that context, counted like `payloadBytes`. Default 256 KiB. */
  contextBytes: number;
  /** Steps that one run records with `step` and `call`. A model's tool rounds do not count. Default 10,000. */
  steps?: number;
  /** The size of their results, counted like `payloadBytes`, after which no further one starts. Default 256 MiB. */
  stepBytes?: number;
  /** How deeply agents may call agents. Default 8. */
  callDepth?: number;
}

const DEEPEST = 1000;

const DEFAULT_LIMITS: Readonly<Required<Limits>> = {
  payloadBytes: 16 * 1024 * 1024,
  depth: 100,
  fanOut: 10_000,
  queuedRuns: 1_000_000,
  waitingArtifacts: 1_000_000,
  contextArtifacts: 100,
  contextBytes: 256 * 1024,
  steps: 10_000,
  stepBytes: 256 * 1024 * 1024,
  callDepth: 8,
};

export function resolveLimits(given: Partial<Limits> = {}): Required<Limits> {
  checkOptions(given, Object.keys(DEFAULT_LIMITS), "limits");
  const limits = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(given)) {
    if (value !== undefined) limits[name as keyof Limits] = checkCount(value, `limits.${name}`);
  }
  if (limits.depth > DEEPEST) {
    throw invalidArgument(
      `limits.depth can be at most ${DEEPEST}, since parsing is recursive. Flatten the payload.`,
    );
  }
  return limits;
}

export function limitExceeded(problem: string, name: keyof Limits, limits: Limits): FlockError {
  return new FlockError(
    "limit_exceeded",
    `${problem}: limits.${name} is ${limits[name]}. Raise it with new Flock({ limits: { ${name} } }).`,
    { retryable: false },
  );
}

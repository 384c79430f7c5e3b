/** Open work that a gather waits for. */
export interface Holder {
  readonly agent: string;
  /** A `"run"` that is queued or under way, a dead letter that has `"failed"`, or a kind of wait at that agent. */
  readonly kind:
    | "run"
    | "failed"
    | "human"
    | "gate"
    | "join"
    | "gather"
    | "batch"
    | "embargo"
    | "deferred"
    | "stranded";
  /** For `flock.retry`, `flock.dismiss` or `flock.respond`. */
  readonly runId?: string;
}

const MOST_NAMED = 5;

/** The end of a sentence on what a gather waits for. It names the first few, since a fan-out can have many runs. */
export function describeHolders(holders: readonly Holder[] = []): string {
  const phrases = new Set(
    holders.map(({ agent, kind, runId }) => {
      if (kind === "failed") return `dead letter ${runId} of "${agent}" (retry or dismiss it)`;
      if (kind === "run") return `runs of "${agent}"`;
      return kind === "human"
        ? `a person's answer for "${agent}"`
        : `what waits at "${agent}" (${kind})`;
    }),
  );
  if (phrases.size === 0) return "";
  return `, held by ${[...phrases].slice(0, MOST_NAMED).join(", ")}${phrases.size > MOST_NAMED ? " and more" : ""}`;
}

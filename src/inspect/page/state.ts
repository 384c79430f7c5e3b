export const FILTERS = ["search", "workflow", "agent", "type", "from", "to"] as const;
const KEYS = ["view", ...FILTERS, "lineage", "artifact", "run"] as const;

/** What the reader is looking at. It lives in the address, so Back and bookmarks work. */
export type State = Partial<Record<(typeof KEYS)[number], string>>;

export function currentState(): State {
  const params = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(KEYS.map((key) => [key, params.get(key) || undefined]));
}

/**
 * Changes part of the state, and tells the page at once: `hashchange` would come a turn later.
 * With `replace`, Back gains no step.
 */
export function go(change: State, { replace = false } = {}): void {
  const entries = Object.entries({ ...currentState(), ...change }).filter(([, value]) => value);
  const hash = `#${new URLSearchParams(entries)}`;
  if (replace) location.replace(hash);
  else location.hash = hash;
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const openArtifact = (id: string) => go({ artifact: id, run: undefined });
export const openRun = (id: string) => go({ run: id, artifact: undefined });
export const closeDetails = () => go({ run: undefined, artifact: undefined });

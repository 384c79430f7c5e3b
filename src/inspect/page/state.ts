const KEYS = ["view", "workflow", "type", "from", "to", "lineage", "artifact", "run"] as const;

/** What the reader is looking at. It lives in the address, so Back and bookmarks work. */
export type State = Partial<Record<(typeof KEYS)[number], string>>;

export function currentState(): State {
  const params = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(KEYS.map((key) => [key, params.get(key) || undefined]));
}

/** Changes part of the state, and tells the page at once: `hashchange` would come a turn later. */
export function go(change: State): void {
  const entries = Object.entries({ ...currentState(), ...change }).filter(([, value]) => value);
  location.hash = new URLSearchParams(entries).toString();
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const openArtifact = (id: string) => go({ artifact: id, run: undefined });
export const openRun = (id: string) => go({ run: id, artifact: undefined });
export const closeDetails = () => go({ run: undefined, artifact: undefined });

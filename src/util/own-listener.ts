// A registered symbol, because a bundler may give each entry point its own copy of this module.
const OWN = Symbol.for("flock-agents.ownListener");

/** Marks a listener that the library adds through `flock.on`. A failure that only such listeners hear is still logged. */
export function ownListener<Listener extends object>(listener: Listener): Listener {
  return Object.assign(listener, { [OWN]: true });
}

export function isOwnListener(listener: object): boolean {
  return OWN in listener;
}

import type { PoolClient } from "pg";
import { hashOf } from "./hash.js";
import type { Naming } from "./pipeline.js";

/** Kept with the connection, since two stores may share a pool. */
const PREPARED = Symbol.for("flock-agents.prepared");

/** Names statements after their text, so that each connection prepares each of them once. */
export function preparedNames(): (client: PoolClient) => Naming {
  const names = new Map<string, string>();
  return (client: PoolClient & { [PREPARED]?: Set<string> }) => {
    client[PREPARED] ??= new Set();
    const prepared = client[PREPARED];
    return (text) => {
      let name = names.get(text);
      if (!name) {
        name = `flock_${hashOf(text)}`;
        names.set(text, name);
      }
      const isNew = !prepared.has(name);
      prepared.add(name);
      return { name, isNew };
    };
  };
}

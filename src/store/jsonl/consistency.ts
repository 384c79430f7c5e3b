import { showId } from "../../board/errors.js";
import { UNFINISHED } from "../../board/work.js";
import type { Line } from "./format.js";

/** Returns a check that throws for a line that contradicts the lines before it. */
export function consistencyCheck(): (line: Line) => void {
  const [artifacts, keys, deliveries, runs, states] = [names(), names(), names(), names(), names()];
  let lastSeq = 0;
  const once = (seen: Names, name: string, what: string) => {
    if (seen.has(name)) throw new Error(`an earlier line has the same ${what}`);
    seen.add(name);
  };
  const needs = (id: string) => {
    if (!artifacts.has(id))
      throw new Error(`no earlier line has the artifact ${showId(id)}, which this one needs`);
  };
  return (line) => {
    if (line.kind === "artifact") {
      once(artifacts, line.id, "artifact id");
      if (line.seq <= lastSeq) throw new Error(`seq ${line.seq} follows ${lastSeq}, but must rise`);
      lastSeq = line.seq;
      if (line.idempotencyKey)
        once(keys, `${line.type}\0${line.idempotencyKey}`, "type and idempotencyKey");
    } else if (line.kind === "delivery") {
      once(deliveries, line.id, "delivery id");
      needs(line.artifactId);
    } else if (line.kind === "run") {
      once(runs, line.id, "run id");
      if (UNFINISHED.includes(line.status)) line.inputs.forEach(needs);
    } else if (line.kind === "state") {
      once(states, `${line.scope}\0${line.key}\0${line.owner}`, "scope, owner and key");
    }
  };
}

interface Names {
  has(name: string): boolean;
  add(name: string): void;
}

/** One `Set` holds 16 million entries at most, so names are spread by their last character. */
function names(): Names {
  const sets = Array.from({ length: 64 }, () => new Set<string>());
  const setOf = (name: string) => sets[name.charCodeAt(name.length - 1) % 64] as Set<string>;
  return { has: (name) => setOf(name).has(name), add: (name) => setOf(name).add(name) };
}

/**
 * The order of a fan-out. Each artifact carries the `forks` above it: the ancestors that were one
 * of several. If a planner publishes Questions at seq 2 and 3, the Findings made from them carry
 * `[["planner", 2]]` and `[["planner", 3]]`, whichever is finished first, and sort by that.
 */
import type { Graph } from "../agent/graph.js";
import { EXTERNAL, type Fork, NONE, type StoredArtifact, type Trail } from "../board/artifact.js";
import { hasAncestor } from "../board/trail.js";

/** A long loop must not grow its artifacts without end. Only the forks below an anchor matter, so the oldest go. */
const MOST_FORKS = 64;

/** The forks of an artifact made from `parents`: those of the parent that lies deepest in a fan-out. */
export function forksAfter(parents: readonly StoredArtifact[], graph: Graph): readonly Fork[] {
  let deepest: readonly Fork[] = NONE;
  for (let index = 0; index < parents.length; index++) {
    const parent = parents[index] as StoredArtifact;
    const above = parent.extras?.forks ?? NONE;
    if (above.length < deepest.length) continue;
    if (isFork(parent, graph)) deepest = above.concat([[parent.producedBy, parent.seq]]);
    else if (above.length > deepest.length) deepest = above;
  }
  return deepest.length > MOST_FORKS ? deepest.slice(-MOST_FORKS) : deepest;
}

/** Whether an artifact may have siblings of its type. */
function isFork(artifact: StoredArtifact, graph: Graph): boolean {
  const { type, producedBy, parents } = artifact;
  if (parents.length === 0) return false;
  if (producedBy !== EXTERNAL) {
    // An artifact that no output explains came from `ctx.instruct`, or from an agent of another process.
    if (!graph.makesOne(producedBy, type)) return true;
    if (graph.producersOf(type).length === 1) return false;
  }
  return !hasAncestor(artifact, type);
}

/** Sorts what descends from `anchor`. Agents come in the order of their declaration, and each one's outputs in the order it gave them. */
export function inFanOutOrder<Item extends { readonly artifact: StoredArtifact }>(
  items: readonly Item[],
  anchor: StoredArtifact,
  graph: Graph,
): Item[] {
  const usesForks = !lacksSomeForks(items, anchor);
  const keyed = items.map((item) => ({
    item,
    key: keyOf(item.artifact, anchor, graph, usesForks),
  }));
  return keyed.sort((a, b) => compare(a.key, b.key)).map(({ item }) => item);
}

/**
 * Whether two artifacts have come the same way, but only one has forks. The other was then made
 * before the board had a gather, and they cannot be compared by forks.
 */
function lacksSomeForks(
  items: readonly { artifact: StoredArtifact }[],
  anchor: StoredArtifact,
): boolean {
  const hasForks = ({ artifact }: (typeof items)[number]) =>
    artifact.extras?.forks?.some(([, at]) => at > anchor.seq) === true;
  if (items.every(hasForks)) return false;
  const wayOf = ({ artifact }: (typeof items)[number]) => {
    const way = [artifact.producedBy];
    for (let step = artifact.trail; step && step.id !== anchor.id; step = step.next)
      way.push(step.type);
    return JSON.stringify(way);
  };
  const without = new Set(items.filter((item) => !hasForks(item)).map(wayOf));
  return items.some((item) => hasForks(item) && without.has(wayOf(item)));
}

type Key = (string | number)[];

function keyOf(
  { extras, producedBy, trail, seq }: StoredArtifact,
  anchor: StoredArtifact,
  graph: Graph,
  usesForks: boolean,
): Key {
  const key: Key = [];
  for (const [agent, at] of extras?.forks ?? NONE)
    if (usesForks && at > anchor.seq) key.push(graph.rankOf(agent), agent, at);
  key.push(graph.rankOf(producedBy), producedBy);
  // The trail also orders what was stored without forks, since the ids of one run's outputs rise.
  addTrail(key, trail, anchor);
  key.push(seq);
  return key;
}

/** Adds the type and id of each ancestor that is nearer than `anchor`, oldest first. */
function addTrail(key: Key, trail: Trail | undefined, anchor: StoredArtifact): void {
  if (!trail || trail.id === anchor.id) return;
  addTrail(key, trail.next, anchor);
  key.push(trail.type, trail.id);
}

function compare(a: Key, b: Key): number {
  for (let at = 0; at < a.length && at < b.length; at++) {
    const left = a[at] as string | number;
    const right = b[at] as string | number;
    if (typeof left !== typeof right) return typeof left === "number" ? -1 : 1;
    if (left !== right) return left < right ? -1 : 1;
  }
  return a.length - b.length;
}

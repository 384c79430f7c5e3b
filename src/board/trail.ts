import type { StoredArtifact, Trail } from "./artifact.js";

/** The trail of an artifact made from `parents`. It holds each type once, so loops do not grow it. */
export function trailAfter(parents: readonly StoredArtifact[]): Trail | undefined {
  const only = parents[0];
  if (only === undefined) return undefined;
  if (parents.length === 1 && !hasAncestor(only, only.type)) return trailFrom(only);

  // Generation by generation, and in each the parent that arrived last goes first.
  const steps = parents.toSorted(latestFirst).map(trailFrom);
  const nearest: Trail[] = [];
  const types: string[] = [];
  for (let index = 0; index < steps.length; index++) {
    const step = steps[index] as Trail;
    if (step.next) steps.push(step.next);
    if (types.includes(step.type)) continue;
    types.push(step.type);
    nearest.push(step);
  }
  return nearest.reduceRight(link, undefined);
}

const latestFirst = (a: StoredArtifact, b: StoredArtifact) => b.seq - a.seq;
const link = (next: Trail | undefined, { type, id }: Trail): Trail | undefined => ({
  type,
  id,
  next,
});

/** The id of the artifact itself or its nearest ancestor of one of `types`. */
export function nearestOf(artifact: StoredArtifact, types: readonly string[]): string | undefined {
  if (types.includes(artifact.type)) return artifact.id;
  for (let step = artifact.trail; step; step = step.next) {
    if (types.includes(step.type)) return step.id;
  }
  return undefined;
}

export function hasAncestor(artifact: StoredArtifact, type: string): boolean {
  for (let step = artifact.trail; step; step = step.next) if (step.type === type) return true;
  return false;
}

/** A trail as `[type, id]` pairs, the form in which stores write it. */
export function fromTrail(trail: Trail | undefined): [type: string, id: string][] {
  const steps: [string, string][] = [];
  for (let step = trail; step; step = step.next) steps.push([step.type, step.id]);
  return steps;
}

export function toTrail(
  steps: readonly (readonly [type: string, id: string])[],
): Trail | undefined {
  return steps.reduceRight<Trail | undefined>(
    (next, [type, id]) => ({ type, id, next }),
    undefined,
  );
}

function trailFrom({ type, id, trail }: StoredArtifact): Trail {
  return { type, id, next: trail };
}

import type { StoredArtifact, Trail } from "./artifact.js";

/** The trail of an artifact made from `parents`. It holds each type once, so loops do not grow it. */
export function trailAfter(parents: readonly StoredArtifact[]): Trail | undefined {
  const only = parents[0];
  if (only === undefined) return undefined;
  if (parents.length === 1 && !hasAncestor(only, only.type)) return trailFrom(only);

  // Generation by generation, and in each the parent that arrived last goes first.
  const steps: (Trail | undefined)[] = latestFirst(parents).map(trailFrom);
  let nearest: Trail | undefined;
  let last: { next: Trail | undefined } | undefined;
  for (let left = steps.length; left > 0; ) {
    left = 0;
    for (let index = 0; index < steps.length; index++) {
      const step = steps[index];
      if (!step) continue;
      steps[index] = step.next;
      if (step.next) left++;
      if (holds(nearest, step.type)) continue;
      const added = { type: step.type, id: step.id, next: undefined };
      if (last) last.next = added;
      else nearest = added;
      last = added;
    }
  }
  return nearest;
}

/** Inputs mostly come in order, and sorting costs more than all the rest. */
function latestFirst(artifacts: readonly StoredArtifact[]): StoredArtifact[] {
  return artifacts.every(isInOrder)
    ? artifacts.toReversed()
    : artifacts.toSorted((a, b) => b.seq - a.seq);
}

const isInOrder = ({ seq }: StoredArtifact, index: number, all: readonly StoredArtifact[]) =>
  index === 0 || seq > (all[index - 1] as StoredArtifact).seq;

function holds(trail: Trail | undefined, type: string): boolean {
  for (let step = trail; step; step = step.next) if (step.type === type) return true;
  return false;
}

/** The id of the artifact itself or its nearest ancestor of one of `types`. */
export function nearestOf(artifact: StoredArtifact, types: readonly string[]): string | undefined {
  if (types.includes(artifact.type)) return artifact.id;
  for (let step = artifact.trail; step; step = step.next) {
    if (types.includes(step.type)) return step.id;
  }
  return undefined;
}

export function hasAncestor(artifact: StoredArtifact, type: string): boolean {
  return holds(artifact.trail, type);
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

import type { Artifact, Flock } from "flock-agents";
import { vi } from "vitest";
import { A, B, C, D } from "./fixtures.js";

/** Publishes a script such as `"A1 +500 B2"`: a type with its number, or fake milliseconds to let pass. */
export async function play(flock: Flock, script: string) {
  const published: Artifact[] = [];
  for (const step of script.split(" ")) {
    const n = Number(step.slice(1));
    if (step[0] === "+") await vi.advanceTimersByTimeAsync(n);
    else published.push(await flock.publish({ A, B, C, D }[step[0]], { n }));
  }
  return published;
}

import { type Flock, flockType } from "flock-agents";
import { z } from "zod";

const numbered = z.object({ n: z.number() });
export const Code = flockType("Code", numbered);
export const Bugs = flockType("Bugs", numbered);
export const Risks = flockType("Risks", numbered);
export const Review = flockType("Review", z.object({ bugs: z.number(), risks: z.number() }));

/** Code → Bugs and Risks → Review, with `work` done in each step. */
export function declareDiamond(flock: Flock, work: () => unknown) {
  const after = async <Output>(output: Output) => {
    await work();
    return output;
  };
  flock.agent("bugs").consumes(Code).publishes(Bugs).handle(after);
  flock.agent("risks").consumes(Code).publishes(Risks).handle(after);
  flock
    .agent("reviewer")
    .consumes(Bugs, Risks)
    .publishes(Review)
    .handle(([bugs, risks]) => after({ bugs: bugs.n, risks: risks.n }));
}

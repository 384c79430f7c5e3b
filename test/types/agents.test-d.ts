import { type AnyAgent, Flock, flockType } from "flock-agents";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const Text = flockType("Text", z.string());
const Count = flockType("Count", z.number());
const flock = new Flock();

const agents: AnyAgent[] = [
  flock
    .agent("count")
    .consumes(Text)
    .publishes(Count)
    .handle((text) => text.length),
  flock.agent("tick").schedule({ every: "1s" }),
];
expectTypeOf(agents.map((agent) => agent.timeout("1m").retry({ attempts: 3 }).name)).toEqualTypeOf<
  string[]
>();
// @ts-expect-error: its input is not known
agents[0]?.handle(() => {});

import { Flock, flockType } from "flock-agents";
import { cassette, scriptedEngine } from "flock-agents/testing";
import { expect, test } from "vitest";
import { z } from "zod";

const Trip = flockType("Trip", z.object({ to: z.string(), leaves: z.date() }));
const Fare = flockType("Fare", z.object({ cents: z.int().min(0), note: z.string().optional() }));

// Users commit their cassettes, so neither the file nor the digest of a request may change.
test("a cassette of format 1 replays", async () => {
  const file = new URL("cassette-format-1.json", import.meta.url);
  const flock = new Flock({ engine: cassette(file, scriptedEngine([]), { mode: "replay" }) });
  const agent = flock.agent("fares").description("Prices a trip.").consumes(Trip).publishes(Fare);
  expect(await flock.invoke(agent, { to: "Ghent", leaves: new Date(0) })).toEqual({ cents: 4200 });
});

// One agent and no prompt: the schemas tell the model what to do.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";
import { modelOrFake } from "./model.js";

const Ticket = flockType("Ticket", z.object({ text: z.string() }));
const Triage = flockType(
  "Triage",
  z.object({
    team: z.enum(["billing", "shipping", "account"]),
    urgency: z.int().min(1).max(5).describe("5 means today"),
    summary: z.string(),
  }),
);

const flock = new Flock(modelOrFake());
flock.agent("triage").consumes(Ticket).publishes(Triage);

const result = await flock.run(Ticket, { text: "I was charged twice for one order." });
for (const { team, urgency, summary } of result.get(Triage)) {
  console.log(`For ${team}, urgency ${urgency}: ${summary}`);
}

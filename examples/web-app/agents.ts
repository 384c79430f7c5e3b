import { Flock, type FlockOptions, flockType } from "flock-agents";
import { z } from "zod";

const Ticket = flockType("Ticket", z.object({ text: z.string().min(1) }));
const Triage = flockType("Triage", z.object({ team: z.enum(["billing", "shipping", "account"]) }));
const Assignment = flockType("Assignment", z.object({ queue: z.string(), text: z.string() }));

export function supportFlock(options: FlockOptions): Flock {
  const flock = new Flock({ retention: { maxArtifacts: 100_000 }, ...options });
  flock
    .agent("triage")
    .description("Picks the team for a support ticket.")
    .consumes(Ticket)
    .publishes(Triage)
    .timeout("1m");
  flock
    .agent("assign")
    .consumes(Ticket, Triage)
    .publishes(Assignment)
    .handle(([{ text }, { team }]) => ({ queue: `${team}-inbox`, text }));
  return flock;
}

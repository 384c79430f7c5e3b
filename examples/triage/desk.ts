import { choice, type Embed, Flock, flockType, nearest } from "flock-agents";
import { z } from "zod";

export const Ticket = flockType("Ticket", z.object({ id: z.number(), text: z.string() }));
export const Team = choice("Team", {
  billing: "A charge, payment, invoice or refund, or the price of my subscription",
  tech: "The app or website crashes, shows an error, is slow or does not load",
  shipping: "My package or order is late, lost or damaged, or its delivery and tracking",
  account: "I cannot log in, or want to change my password, email address or account",
});
const TEAMS = ["billing", "tech", "shipping", "account"] as const;
export const Assignment = flockType("Assignment", z.object({ team: z.enum(TEAMS) }));

/** A flock that gives each ticket to a team, and asks a person where the model is unsure. */
export function supportDesk(embed: Embed): Flock {
  const flock = new Flock();
  flock
    .agent("router")
    .consumes(Ticket)
    .publishes(Team)
    .withEngine(nearest({ embed, floor: 0.3 }));
  for (const team of TEAMS) {
    flock
      .agent(team)
      .consumes(Ticket, Team.is(team))
      .publishes(Assignment)
      .handle(() => ({ team }));
  }
  flock.agent("triage").consumes(Ticket, Team.is("unsure")).publishes(Assignment).askHuman();
  return flock;
}

// Each ticket takes one branch. The branches that it does not take keep nothing waiting.
import { Flock, flockType, only, optional } from "flock-agents";
import { z } from "zod";

const Ticket = flockType("Ticket", z.object({ text: z.string(), isVip: z.boolean() }));
const Route = flockType("Route", z.object({ team: z.enum(["billing", "tech"]) }));
const Perk = flockType("Perk", z.object({ text: z.string() }));
const Reply = flockType("Reply", z.object({ text: z.string() }));

const flock = new Flock();
// Leave out the handler, and a model chooses the team.
flock
  .agent("router")
  .consumes(Ticket)
  .publishes(Route)
  .handle(({ text }) => ({ team: /charge|refund/i.test(text) ? "billing" : "tech" }));
flock
  .agent("concierge")
  .consumes(Ticket, { where: ({ isVip }) => isVip })
  .publishes(Perk)
  .handle(() => ({ text: "Your next month is free." }));

flock
  .agent("refunds")
  .consumes(
    Ticket,
    only(Route, ({ team }) => team === "billing"),
    optional(Perk),
  )
  .publishes(Reply)
  .handle(([, , perk]) => ({ text: perk ? `Refunded. ${perk.text}` : "Refunded." }));
flock
  .agent("support")
  .consumes(
    Ticket,
    only(Route, ({ team }) => team === "tech"),
  )
  .publishes(Reply)
  .handle(() => ({ text: "An engineer is on it." }));

for (const ticket of [
  { text: "I was charged twice.", isVip: true },
  { text: "I want a refund.", isVip: false },
  { text: "The app crashes.", isVip: false },
]) {
  const result = await flock.run(Ticket, ticket);
  console.log(`${ticket.text} → ${result.get(Reply)[0]?.text} (${result.status})`);
}

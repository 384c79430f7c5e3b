import { Flock, type FlockOptions, flockType, tool } from "flock-agents";
import { z } from "zod";
import { ordersOf } from "./customers.js";

export const Ticket = flockType("Ticket", z.object({ text: z.string().min(1) }));
const Triage = flockType("Triage", z.object({ team: z.enum(["billing", "shipping", "account"]) }));
export const Assignment = flockType(
  "Assignment",
  z.object({ queue: z.string(), text: z.string() }),
);

// The model cannot name a customer. The tool learns who is asking from the call's locals.
const myOrders = tool({
  name: "my_orders",
  description: "Lists the orders of the customer who wrote the ticket.",
  input: z.object({}),
  execute: (_, { locals }) => (locals.user ? ordersOf(locals.user) : "No customer is signed in."),
});

export function supportFlock(options: FlockOptions): Flock {
  const flock = new Flock({ retention: { maxArtifacts: 100_000 }, ...options });
  flock
    .agent("triage")
    .description("Picks the team for a support ticket.")
    .consumes(Ticket)
    .publishes(Triage)
    .withTools(myOrders)
    .timeout("1m");
  flock
    .agent("assign")
    .consumes(Ticket, Triage)
    .publishes(Assignment)
    .handle(([{ text }, { team }]) => ({ queue: `${team}-inbox`, text }));
  return flock;
}

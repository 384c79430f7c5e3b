import { Flock, flockType } from "flock-agents";
import { z } from "zod";

export const Order = flockType("Order", z.object({ id: z.string(), total: z.number() }));
export const Payment = flockType("Payment", z.object({ orderId: z.string(), paid: z.boolean() }));
export const Verdict = flockType("Verdict", z.object({ verdict: z.enum(["ship", "hold"]) }));
/** What goes in differs from what comes out. */
export const Note = flockType(
  "Note",
  z.object({
    words: z.string().transform((text) => text.split(" ")),
    urgent: z.boolean().default(false),
  }),
);

export type Order = { id: string; total: number };
export type Payment = { orderId: string; paid: boolean };
export type Verdict = { verdict: "ship" | "hold" };
export type Note = { words: string[]; urgent: boolean };

export const flock = new Flock();
export const agent = () => flock.agent("any");

export const order: Order = { id: "1", total: 1 };
export const payment: Payment = { orderId: "1", paid: true };

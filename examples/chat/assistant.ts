import { Flock, type FlockOptions, flockType, tool } from "flock-agents";
import { z } from "zod";

/** A signed-in customer. */
export interface User {
  id: string;
}

declare module "flock-agents" {
  interface Locals {
    user: User;
  }
}

export const Message = flockType("Message", z.string().trim().min(1).max(4000));
export const Reply = flockType("Reply", z.string());

/** Stands in for the shop's database. */
const ORDERS = [
  { userId: "1", order: 1041, item: "kettle", status: "delivered" },
  { userId: "1", order: 1057, item: "teapot", status: "on its way" },
  { userId: "2", order: 1063, item: "lamp", status: "held at customs" },
];

const ordersOf = (user: User | undefined) => ORDERS.filter(({ userId }) => userId === user?.id);

// Who is asking comes from the call's locals, so no message can make the model act for somebody else.
const orders = tool({
  name: "orders",
  description: "Lists the customer's orders.",
  input: z.object({}),
  execute: (_, { locals }) => ordersOf(locals.user).map(({ userId: _, ...order }) => order),
});

const refund = tool({
  name: "refund",
  description: "Refunds one of the customer's orders.",
  input: z.object({ order: z.int() }),
  needsApproval: true,
  execute({ order }, { locals }) {
    const found = ordersOf(locals.user).find((each) => each.order === order);
    if (!found) throw new Error(`The customer has no order ${order}.`);
    found.status = "refunded";
    return { order, status: found.status };
  },
});

/** With a `store` among the options, threads and open approvals also outlast a restart. */
export function assistantFlock(options: FlockOptions): Flock {
  const flock = new Flock({
    ...options,
    // A run that has waited for an approval gets its user from the message that started it.
    locals: ({ metadata }) => ({ user: { id: String(metadata?.userId) } }),
  });
  flock
    .agent("assistant")
    .description("Helps a customer of a small shop with their orders. Answers briefly.")
    .consumes(Message)
    .publishes(Reply)
    .withTools(orders, refund)
    .conversation({ maxTurns: 20 });
  return flock;
}

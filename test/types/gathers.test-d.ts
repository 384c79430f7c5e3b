import { type AnyAgent, all, only, optional } from "flock-agents";
import { expectTypeOf } from "vitest";
import { agent, Note, Order, Payment, Verdict } from "./shop.js";

agent()
  .consumes(Order, all(Note), optional(Payment, { timeout: "1m" }), Verdict)
  .handle((input) =>
    expectTypeOf(input).toEqualTypeOf<[Order, Note[], Payment | undefined, Verdict]>(),
  );
agent()
  .consumes(
    Order,
    only(Payment, (payment) => expectTypeOf(payment).toEqualTypeOf<Payment>()),
  )
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment]>());
agent()
  .consumes(Order, all(Note), {
    where: { Note: (note) => expectTypeOf(note).toEqualTypeOf<Note>() },
    batch: { size: 2, by: (_, artifact) => artifact.type satisfies "Order" },
  })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Note[]][]>());
agent()
  .consumes(Order)
  .maxConcurrency(1, {
    by: (order, artifact) => (expectTypeOf(order).toEqualTypeOf<Order>() ? artifact.id : 1),
  }) satisfies AnyAgent;

// @ts-expect-error The anchor is a plain type.
agent().consumes(all(Note), Order);
// @ts-expect-error Wrappers are for consumes.
agent().publishes(Order, all(Note));
// @ts-expect-error A predicate is synchronous.
only(Note, async () => true);

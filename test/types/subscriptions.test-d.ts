import type { RunContext } from "flock-agents";
import { expectTypeOf } from "vitest";
import { z } from "zod";
import { agent, Note, Order, Payment, Verdict } from "./shop.js";

agent()
  .consumes(Order)
  .handle((input, ctx) => {
    expectTypeOf(input).toEqualTypeOf<Order>();
    expectTypeOf(ctx).toEqualTypeOf<RunContext>();
    expectTypeOf(ctx.getArtifacts(Note)).resolves.toEqualTypeOf<Note[]>();
  });
agent()
  .consumes(Note)
  .handle((input) => expectTypeOf(input).toEqualTypeOf<Note>());
agent()
  .consumes(Order)
  .consumes(Payment)
  .handle((input) => expectTypeOf(input).toEqualTypeOf<Order | Payment>());
agent()
  .consumes(Order, Payment)
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment]>());
agent()
  .consumes(Order, Order, Payment, { surplus: "queue" })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Order, Payment]>());
agent()
  .consumes(Order, Payment, { join: { within: { artifacts: 5 } } })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment]>());
agent()
  .consumes(Order, { batch: { size: 5, timeout: "30s" } })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<Order[]>());
agent()
  .consumes(Order, Payment, { batch: { size: 5 } })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment][]>());
agent()
  .consumes(Order, Payment)
  .consumes(Note, { batch: { size: 2 } })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment] | Note[]>());

// Settings in between keep the types.
agent()
  .consumes(Order)
  .description("")
  .maxConcurrency(1)
  .identity({})
  .publishes(Verdict)
  .instructions((input) => input.id)
  .handle((input) => void expectTypeOf(input).toEqualTypeOf<Order>());

// where
agent()
  .consumes(Order, {
    where(payload, artifact) {
      expectTypeOf(payload).toEqualTypeOf<Order>();
      expectTypeOf(artifact.type).toEqualTypeOf<"Order">();
    },
  })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<Order>());
agent().consumes(Order, Payment, {
  where(payload, artifact) {
    expectTypeOf(payload).toEqualTypeOf<Order | Payment>();
    if (artifact.type === "Payment") expectTypeOf(artifact.payload).toEqualTypeOf<Payment>();
  },
});
agent().consumes(Order, Payment, {
  where: { Payment: (payload) => expectTypeOf(payload).toEqualTypeOf<Payment>() },
});

// join.by and batch.by, with everything at once
agent()
  .consumes(Order, Payment, {
    where: { Order: (payload) => expectTypeOf(payload).toEqualTypeOf<Order>() },
    join: {
      by: {
        Order: (payload) => expectTypeOf(payload).toEqualTypeOf<Order>(),
        Payment: (payload) => expectTypeOf(payload).toEqualTypeOf<Payment>(),
      },
      within: "1h",
    },
    batch: { size: 5, by: (group) => expectTypeOf(group).toEqualTypeOf<[Order, Payment]>() },
  })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment][]>());
agent()
  .consumes(Order, Payment, {
    join: { by: (payload) => expectTypeOf(payload).toEqualTypeOf<Order | Payment>() },
  })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<[Order, Payment]>());
agent().consumes(Order, {
  batch: { size: 5, by: (item) => expectTypeOf(item).toEqualTypeOf<Order>() },
});

// A scheduled agent has no input, wherever schedule() stands.
agent()
  .schedule({ every: "1m" })
  .consumes(Order)
  .handle((input, { trigger }) => {
    expectTypeOf(input).toEqualTypeOf<undefined>();
    if (trigger.type === "timer") expectTypeOf(trigger.fireTime).toEqualTypeOf<Date>();
  });
agent()
  .consumes(Order)
  .schedule({ every: "1m" })
  .handle((input) => expectTypeOf(input).toEqualTypeOf<undefined>());

// @ts-expect-error no type
agent().consumes();
// @ts-expect-error a bare schema
agent().consumes(z.string());
// @ts-expect-error an unknown option
agent().consumes(Order, { were: () => true });
// @ts-expect-error a field of another type
agent().consumes(Order, { where: (order) => order.paid });
// @ts-expect-error a type that is not consumed
agent().consumes(Order, Payment, { where: { Note: () => true } });
// @ts-expect-error no key for Payment
agent().consumes(Order, Payment, { join: { by: { Order: () => 1 } } });
// @ts-expect-error a field that only one of the types has
agent().consumes(Order, Payment, { join: { by: (either) => either.id } });
// @ts-expect-error an object is no key
agent().consumes(Order, Payment, { join: { by: (either) => either } });
// @ts-expect-error no such unit
agent().consumes(Order, { batch: { timeout: "5 minutes" } });
// @ts-expect-error an async predicate would always fail
agent().consumes(Order, { where: async () => false });

const gate = agent().consumes(Order, Payment);
// @ts-expect-error the wrong order
gate.handle((_: [Payment, Order]) => {});
const batch = agent().consumes(Order, { batch: { size: 2 } });
// @ts-expect-error a batch is an array
batch.handle((input) => input.total);
const either = agent().consumes(Order).consumes(Payment);
// @ts-expect-error it may be a Payment
either.handle((input) => input.total);

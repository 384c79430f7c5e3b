import { type Artifact, type InputOf, type PayloadOf, WorkflowError } from "flock-agents";
import { expectTypeOf } from "vitest";
import { flock, Note, Order, order, Payment, payment, Verdict } from "./shop.js";

const { store } = flock;

expectTypeOf<PayloadOf<typeof Note>>().toEqualTypeOf<Note>();
expectTypeOf<InputOf<typeof Note>>().toEqualTypeOf<{
  words: string;
  urgent?: boolean | undefined;
}>();

expectTypeOf(flock.publish(Note, { words: "a b" })).resolves.toEqualTypeOf<
  Artifact<Note, "Note">
>();
flock.publishMany(Order, new Set([order]), { idempotencyKey: ({ id }) => id });
// @ts-expect-error another type's payload
flock.publish(Order, payment);
// @ts-expect-error a field that the schema lacks
flock.publish(Order, { id: "1", total: 1, extra: true });
// @ts-expect-error another type's payload
flock.publishMany(Order, [payment]);
// @ts-expect-error another type's payload
flock.run(Order, payment);

expectTypeOf(store.getByType(Note, { tags: ["x"] })).resolves.toEqualTypeOf<Note[]>();
expectTypeOf(store.query({ type: Order, limit: 1 })).resolves.toEqualTypeOf<
  Artifact<Order, "Order">[]
>();
expectTypeOf(store.query({ type: [Order, Payment] })).resolves.toEqualTypeOf<
  (Artifact<Order, "Order"> | Artifact<Payment, "Payment">)[]
>();
expectTypeOf(store.query({ type: "Order" })).resolves.toEqualTypeOf<Artifact[]>();
expectTypeOf(store.query({ producedBy: "someone" })).resolves.toEqualTypeOf<Artifact[]>();
expectTypeOf(store.get("id")).resolves.toEqualTypeOf<Artifact | undefined>();
// @ts-expect-error getByType takes the type, not its name
store.getByType("Order");
// @ts-expect-error an unknown condition
store.query({ type: Order, author: "someone" });

const result = await flock.run(Order, order);
expectTypeOf(result.get(Verdict)).toEqualTypeOf<Verdict[]>();
expectTypeOf(result.get(WorkflowError)).toEqualTypeOf<WorkflowError[]>();

flock.subscribe(Order, (payload, artifact) => {
  expectTypeOf(payload).toEqualTypeOf<Order>();
  expectTypeOf(artifact).toEqualTypeOf<Artifact<Order, "Order">>();
});
for await (const { payload } of flock.listen(Note)) expectTypeOf(payload).toEqualTypeOf<Note>();
for await (const { payload } of flock.listen({ type: [Order, Payment], tags: ["x"] }))
  expectTypeOf(payload).toEqualTypeOf<Order | Payment>();

flock.on("run:failed", ({ error }) => expectTypeOf(error).toEqualTypeOf<Error>());
flock.on("artifact:published", (artifact) => expectTypeOf(artifact).toEqualTypeOf<Artifact>());
// @ts-expect-error no such event
flock.on("run:finished", () => {});
// @ts-expect-error a started run has no error
flock.on("run:started", ({ error }) => error);

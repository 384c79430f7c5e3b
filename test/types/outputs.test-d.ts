import { Visibility } from "flock-agents";
import { expectTypeOf } from "vitest";
import { agent, flock, Note, Order, order, Payment, payment, Verdict } from "./shop.js";

const reader = () => agent().consumes(Order);

const one = reader().publishes(Verdict);
one.handle(({ total }) => ({ verdict: total > 9 ? "hold" : "ship" }));
one.handle(async () => ({ verdict: "ship" }));
one.handle(async ({ total }) => (total > 9 ? { verdict: "hold" } : null));
one.handle(() => {});
// @ts-expect-error not in the enum
one.handle(() => ({ verdict: "maybe" }));
// @ts-expect-error a missing field
one.handle(async () => ({}));
// @ts-expect-error an array without fanOut
one.handle(() => [{ verdict: "ship" }]);

const two = reader().publishes(Verdict, Payment);
two.handle(() => [{ verdict: "ship" }, payment]);
two.handle(async () => [{ verdict: "ship" }, undefined]);
// @ts-expect-error the wrong order
two.handle(() => [payment, { verdict: "ship" }]);
// @ts-expect-error too short
two.handle(() => [{ verdict: "ship" }]);

const many = reader().publishes(Verdict, { fanOut: { min: 1, max: 3 } });
many.handle(() => [{ verdict: "ship" }, { verdict: "hold" }]);
many.handle(async () => [1, 2].map((n) => ({ verdict: n > 1 ? "ship" : "hold" })));
// @ts-expect-error fanOut takes an array
many.handle(() => ({ verdict: "ship" }));

const mixed = reader().publishes(Note).publishes(Payment, { fanOut: 2 });
mixed.handle(() => [{ words: "before parsing" }, [payment, payment]]);
// @ts-expect-error a handler returns the schema's input
mixed.handle(() => [{ words: ["after", "parsing"] }, [payment, payment]]);

// Output rules get one parsed payload.
reader().publishes(Note, {
  fanOut: 2,
  where: (note) => expectTypeOf(note).toEqualTypeOf<Note>(),
  validate: (note) => note.urgent || "not urgent",
  tags: (note) => note.words,
  visibility: (note) => (note.urgent ? "inherit" : Visibility.private(note.words)),
});
// @ts-expect-error a field of another type
reader().publishes(Note, { validate: (note) => note.paid });
many.bestOf(3, (output) => Number(expectTypeOf(output).toEqualTypeOf<Verdict[]>()));

// invoke returns the parsed output, and undefined only where that can happen.
expectTypeOf(flock.invoke(one, order)).resolves.toEqualTypeOf<Verdict>();
expectTypeOf(flock.invoke(two, order)).resolves.toEqualTypeOf<[Verdict, Payment]>();
expectTypeOf(flock.invoke(many, order)).resolves.toEqualTypeOf<Verdict[]>();
expectTypeOf(flock.invoke(mixed, order)).resolves.toEqualTypeOf<[Note, Payment[]]>();
expectTypeOf(flock.invoke(reader(), order)).resolves.toEqualTypeOf<undefined>();
const sure = one.handle(async () => ({ verdict: "ship" }));
expectTypeOf(flock.invoke(sure, order)).resolves.toEqualTypeOf<Verdict>();
const unsure = one.handle(({ total }) => (total ? { verdict: "ship" } : null));
expectTypeOf(flock.invoke(unsure, order)).resolves.toEqualTypeOf<Verdict | undefined>();
const gap = two.handle(({ total }) => [{ verdict: "ship" }, total ? payment : null]);
expectTypeOf(flock.invoke(gap, order)).resolves.toEqualTypeOf<[Verdict, Payment | undefined]>();
const filtered = reader().publishes(Verdict, { where: ({ verdict }) => verdict === "hold" });
expectTypeOf(flock.invoke(filtered, order)).resolves.toEqualTypeOf<Verdict | undefined>();
expectTypeOf(flock.invoke("by name", order)).resolves.toBeUnknown();

// invoke takes the handler's input shape, before parsing.
const gate = agent().consumes(Order, Payment);
const batch = agent().consumes(Order, Payment, { batch: { size: 2 } });
const timer = agent().schedule({ every: "1m" }).consumes(Order).publishes(Verdict);
flock.invoke(gate, [order, payment]);
flock.invoke(batch, [[order, payment]]);
flock.invoke(agent().consumes(Order).consumes(Note), { words: "raw text" });
expectTypeOf(flock.invoke(timer, undefined)).resolves.toEqualTypeOf<Verdict>();
// @ts-expect-error another type
flock.invoke(one, payment);
// @ts-expect-error the wrong order
flock.invoke(gate, [payment, order]);
// @ts-expect-error a batch is a list of groups
flock.invoke(batch, [order, payment]);
// @ts-expect-error a scheduled agent takes no input
flock.invoke(timer, order);

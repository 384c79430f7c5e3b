import { flockType, Visibility } from "flock-agents";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { A, B, C, isPending, latch, newFlock, numbered, record, turns } from "./fixtures.js";

describe("envelopes", () => {
  test("publish returns the envelope that the board holds", async () => {
    vi.useFakeTimers({ now: 5000 });
    const flock = newFlock();
    const options = { tags: ["x"], correlationId: "w", metadata: { user: 7 } };
    const artifact = await flock.publish(A, { n: 1 }, options);
    expect(artifact).toEqual({
      id: expect.any(String),
      seq: 1,
      type: "A",
      payload: { n: 1 },
      producedBy: "external",
      parents: [],
      visibility: Visibility.public(),
      createdAt: new Date(5000),
      ...options,
    });
    expect(await flock.store.get(artifact.id)).toEqual(artifact);
  });

  test("each publication starts a workflow, which outputs stay in", async () => {
    const flock = newFlock();
    flock
      .agent("copy")
      .consumes(A)
      .publishes(B)
      .handle((a) => a);
    const roots = [await flock.publish(A, { n: 1 }), await flock.publish(A, { n: 2 })];
    await flock.runUntilIdle();
    expect(roots[0].correlationId).not.toBe(roots[1].correlationId);
    expect(await flock.store.query({ type: B })).toMatchObject(
      roots.map(({ id, correlationId }) => ({ producedBy: "copy", parents: [id], correlationId })),
    );
  });

  test("an output joins the workflow of the input that arrived last", async () => {
    const flock = newFlock();
    flock
      .agent("gate")
      .consumes(A, B)
      .publishes(C)
      .handle(([a]) => a);
    const b = await flock.publish(B, { n: 1 });
    const a = await flock.publish(A, { n: 2 });
    await flock.runUntilIdle();
    expect(await flock.store.query({ type: C })).toMatchObject([
      { correlationId: a.correlationId, parents: [a.id, b.id] },
    ]);
  });

  test("publish starts agents in the background and does not wait for them", async () => {
    const flock = newFlock();
    const [started, finish] = [latch(), latch()];
    flock
      .agent("slow")
      .consumes(A)
      .handle(() => {
        started.open();
        return finish.opened;
      });
    await flock.publish(A, { n: 1 });
    await started.opened;
    expect(await isPending(flock.runUntilIdle())).toBe(true);
    finish.open();
  });
});

describe("types", () => {
  test("two types of one name are refused in one flock, and fine in two", async () => {
    const [one, two] = [newFlock(), newFlock()];
    const Twin = flockType("A", z.string());
    await one.publish(A, { n: 1 });
    await two.publish(Twin, "text");
    await expect(one.publish(Twin, "text")).rejects.toThrow(/"A"/);
    expect(() => one.agent("x").consumes(Twin)).toThrow(/"x".*"A"/);
    expect(await one.store.count()).toBe(1);
  });

  test("flockType names the fix for a missing name or schema", () => {
    expect(() => flockType(z.string())).toThrow(/name first/);
    expect(() => flockType("X", { n: z.number() })).toThrow(/needs a zod schema/);
    expect(() => numbered("")).toThrow(/name/);
  });

  test("a schema parses once, however often the payload is read", async () => {
    const flock = newFlock();
    const Doubled = flockType(
      "Doubled",
      z.number().transform((n) => n * 2),
    );
    flock
      .agent("make")
      .consumes(A)
      .publishes(Doubled)
      .handle(({ n }) => n);
    const seen = record(flock.agent("read").consumes(Doubled, { where: (n) => n > 0 }));
    await flock.publish(Doubled, 1);
    await flock.publish(A, { n: 5 });
    await flock.runUntilIdle();
    expect(seen).toEqual([2, 10]);
    expect(await flock.store.getByType(Doubled)).toEqual([2, 10]);
  });

  test("async refinements are awaited", async () => {
    const flock = newFlock();
    const Even = flockType(
      "Even",
      z.number().refine(async (n) => n % 2 === 0, "is odd"),
    );
    await flock.publish(Even, 2);
    await expect(flock.publish(Even, 3)).rejects.toThrow(/Even.*is odd/);
    expect(await flock.store.getByType(Even)).toEqual([2]);
  });

  test.each([0, "", false])("the falsy payload %j travels like any other", async (value) => {
    const flock = newFlock();
    const [In, Out] = [flockType("In", z.unknown()), flockType("Out", z.unknown())];
    flock
      .agent("pass")
      .consumes(In)
      .publishes(Out)
      .handle((input) => input);
    expect((await flock.run(In, value)).get(Out)).toEqual([value]);
  });
});

describe("idempotency keys", () => {
  test("a repeat returns the first artifact and runs nothing, also when both race", async () => {
    const flock = newFlock();
    const seen = record(flock.agent("once").consumes(A));
    const send = (n) => flock.publish(A, { n }, { idempotencyKey: "k" });
    const [first, racing] = await Promise.all([send(1), send(2)]);
    expect([racing, await send(3)]).toEqual([first, first]);
    expect(await flock.runUntilIdle()).toMatchObject({ runs: 1, published: 1 });
    expect(seen).toEqual([{ n: 1 }]);
  });

  test("a key belongs to its type, and a refused payload does not use it up", async () => {
    const flock = newFlock();
    await expect(flock.publish(A, {}, { idempotencyKey: "k" })).rejects.toThrow();
    await flock.publish(A, { n: 1 }, { idempotencyKey: "k" });
    await flock.publish(B, { n: 2 }, { idempotencyKey: "k" });
    expect(await flock.store.count()).toBe(2);
  });
});

describe("replies", () => {
  test("replyTo sets the parents, and the workflow of the newest", async () => {
    const flock = newFlock();
    const [old, recent] = [await flock.publish(A, { n: 1 }), await flock.publish(A, { n: 2 })];
    expect(await flock.publish(B, { n: 3 }, { replyTo: old })).toMatchObject({
      parents: [old.id],
      correlationId: old.correlationId,
    });
    expect(await flock.publish(B, { n: 4 }, { replyTo: [recent, old] })).toMatchObject({
      parents: [recent.id, old.id],
      correlationId: recent.correlationId,
    });
  });

  test("a reply to what is not on the board is refused", async () => {
    const flock = newFlock();
    const reply = (replyTo) => flock.publish(B, { n: 1 }, { replyTo });
    await expect(reply({ id: "nope" })).rejects.toMatchObject({ code: "not_found" });
    await expect(reply("nope")).rejects.toThrow(/replyTo takes artifacts/);
    await turns();
    expect(await flock.store.count()).toBe(0);
  });
});

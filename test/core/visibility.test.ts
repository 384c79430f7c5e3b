import { Visibility, WorkflowError } from "flock-agents";
import { describe, expect, test, vi } from "vitest";
import { A, B, C, D, fail, newFlock, record } from "./fixtures.js";

const IDENTITIES = {
  plain: {},
  acme: { tenantId: "acme" },
  globex: { tenantId: "globex", labels: ["hr"] },
  chief: { tenantId: "acme", labels: ["hr", "legal"] },
};
const EVERYONE = Object.keys(IDENTITIES);
const DAY = 86_400_000;

/** Declares one agent for each identity, and returns the names of those that ran on `type`. */
function audience(flock, type) {
  const names = [];
  for (const [name, identity] of Object.entries(IDENTITIES))
    flock
      .agent(name)
      .identity(identity)
      .consumes(type)
      .handle(() => names.push(name));
  return names;
}

describe.each([
  [Visibility.public(), EVERYONE],
  [Visibility.private(["plain", "chief"]), ["plain", "chief"]],
  [Visibility.private([]), []],
  [Visibility.tenant("acme"), ["acme", "chief"]],
  [Visibility.labelled(["hr"]), ["globex", "chief"]],
  [Visibility.labelled(["hr", "legal"]), ["chief"]],
  [Visibility.after(0, Visibility.tenant("globex")), ["globex"]],
])("%j", (visibility, allowed) => {
  test("triggers only those it allows, also after a trip through JSON", async () => {
    const flock = newFlock();
    const ran = audience(flock, A);
    await flock.run(A, { n: 1 }, { visibility: JSON.parse(JSON.stringify(visibility)) });
    expect(ran).toEqual(allowed);
    expect(await flock.store.getByType(A)).toEqual([{ n: 1 }]);
  });

  test("holds for predicates and getArtifacts", async () => {
    const flock = newFlock();
    const [asked, read] = [[], []];
    for (const [name, identity] of Object.entries(IDENTITIES)) {
      flock
        .agent(name)
        .identity(identity)
        .consumes(A, { where: () => void asked.push(name) })
        .consumes(B)
        .handle(async (_, ctx) => (await ctx.getArtifacts(A)).length > 0 && read.push(name));
    }
    await flock.publish(A, { n: 1 }, { visibility });
    await flock.run(B, { n: 2 });
    expect(asked).toEqual(allowed);
    expect(read.sort()).toEqual(allowed.toSorted());
  });
});

test.each([
  { kind: "secret" },
  { kind: "tenant" },
  { kind: "labelled", labels: [] },
  "private",
  null,
])("the visibility %j is refused, never taken for public", async (visibility) => {
  const flock = newFlock();
  await expect(flock.publish(A, { n: 1 }, { visibility })).rejects.toThrow(/Visibility/);
  expect(await flock.store.count()).toBe(0);
});

test("getArtifacts counts its limit among what the agent may see", async () => {
  const flock = newFlock();
  flock
    .agent("reader")
    .consumes(B)
    .publishes(C)
    .handle(async (_, ctx) => (await ctx.getArtifacts(A, { limit: 1 }))[0]);
  await flock.publish(A, { n: 1 }, { visibility: Visibility.tenant("acme") });
  await flock.publish(A, { n: 2 });
  expect((await flock.run(B, { n: 0 })).get(C)).toEqual([{ n: 2 }]);
});

test.each([
  [Visibility.private(["faulty", "plain"]), ["plain"]],
  [Visibility.tenant("acme"), ["acme", "chief"]],
  [Visibility.labelled(["hr"]), ["globex", "chief"]],
])("a WorkflowError is as restricted as an input that is %j", async (visibility, allowed) => {
  const flock = newFlock();
  const told = audience(flock, WorkflowError);
  flock
    .agent("faulty")
    .identity(IDENTITIES.chief)
    .consumes(A)
    .handle(() => fail());
  await flock.run(A, { n: 1 }, { visibility, throwOnError: false });
  expect(told).toEqual(allowed);
});

describe("an embargo", () => {
  test("counts from publication, lasts beyond 24.8 days, then triggers those allowed", async () => {
    vi.useFakeTimers({ now: 0 });
    const flock = newFlock();
    const ran = audience(flock, A);
    const visibility = Visibility.after("30d", Visibility.tenant("acme"));
    await vi.advanceTimersByTimeAsync(DAY);
    await flock.publish(A, { n: 1 }, { visibility });
    await vi.advanceTimersByTimeAsync(30 * DAY - 1);
    expect((await flock.runUntilIdle()).waiting).toMatchObject(
      ["acme", "chief"].map((agent) => ({ agent, kind: "embargo", until: new Date(31 * DAY) })),
    );
    expect(ran).toEqual([]);
    await vi.advanceTimersByTimeAsync(1);
    expect((await flock.runUntilIdle()).waiting).toEqual([]);
    expect(ran).toEqual(["acme", "chief"]);
  });

  test("hides from getArtifacts and predicates, and flush does not lift it", async () => {
    vi.useFakeTimers();
    const flock = newFlock();
    const where = vi.fn(() => true);
    record(flock.agent("filter").consumes(A, { where }));
    flock
      .agent("count")
      .consumes(B)
      .publishes(C)
      .handle(async (_, ctx) => ({ n: (await ctx.getArtifacts(A)).length }));
    await flock.publish(A, { n: 1 }, { visibility: Visibility.after("1h") });
    await flock.runUntilIdle({ flush: true });
    expect((await flock.run(B, { n: 0 })).get(C)).toEqual([{ n: 0 }]);
    expect(where).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(3_600_000);
    expect((await flock.run(B, { n: 0 })).get(C)).toEqual([{ n: 1 }]);
    expect(where).toHaveBeenCalledOnce();
  });
});

describe("outputs", () => {
  test.each([
    [undefined, EVERYONE],
    [Visibility.private(["plain"]), ["plain"]],
    [({ n }) => Visibility.tenant(n === 1 ? "globex" : "acme"), ["globex"]],
    ["inherit", ["chief"]],
    [() => "inherit", ["chief"]],
  ])("with visibility %#, of a tenant's and a labelled input", async (visibility, allowed) => {
    const flock = newFlock();
    const ran = audience(flock, C);
    flock
      .agent("merge")
      .identity(IDENTITIES.chief)
      .consumes(A, B)
      .publishes(C, { visibility })
      .handle(([a]) => a);
    await flock.publish(A, { n: 1 }, { visibility: Visibility.tenant("acme") });
    await flock.publish(B, { n: 2 }, { visibility: Visibility.labelled(["hr"]) });
    await flock.runUntilIdle();
    expect(ran).toEqual(allowed);
  });

  test("inherit holds down a chain, and does not start an embargo again", async () => {
    vi.useFakeTimers();
    const flock = newFlock();
    const ran = audience(flock, D);
    for (const [from, to] of [
      [A, B],
      [B, D],
    ]) {
      flock
        .agent(to.name)
        .identity(IDENTITIES.acme)
        .consumes(from)
        .publishes(to, { visibility: "inherit" })
        .handle((x) => x);
    }
    await flock.publish(
      A,
      { n: 1 },
      { visibility: Visibility.after("1s", Visibility.tenant("acme")) },
    );
    await vi.advanceTimersByTimeAsync(1000);
    await flock.runUntilIdle();
    expect(ran).toEqual(["acme", "chief"]);
  });

  test.each([() => undefined, () => fail(), async () => Visibility.private([])])(
    "a visibility function that gives none fails the run (%#)",
    async (visibility) => {
      const flock = newFlock();
      flock
        .agent("leaky")
        .consumes(A)
        .publishes(B, { visibility })
        .handle((a) => a);
      const result = await flock.run(A, { n: 1 }, { throwOnError: false });
      expect(result.status).toBe("failed");
      expect(result.get(B)).toEqual([]);
    },
  );
});

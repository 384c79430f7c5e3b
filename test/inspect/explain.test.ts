import { Visibility } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test, vi } from "vitest";
import { Bugs, Code, openFlock, Review, Risks, reviewAll, reviewFlock, scratch } from "./boards.js";

const nothing = () => undefined;
const code = { path: "a.ts" };

test("gives each subscriber's outcome, in the order of the agents", async () => {
  const flock = openFlock();
  flock
    .agent("picky")
    .consumes(Code, { where: () => false })
    .handle(nothing);
  flock
    .agent("tagged")
    .consumes(Code, { tags: ["urgent"] })
    .handle(nothing);
  flock
    .agent("loyal")
    .consumes(Code, { from: ["picky"] })
    .handle(nothing);
  flock
    .agent("eager")
    .consumes(Code)
    .publishes(Review)
    .handle(() => ({ verdict: "fine" }));
  flock
    .agent("broken")
    .consumes(Code)
    .handle(() => Promise.reject(new Error("one\n  two")));
  flock.agent("gate").consumes(Code, Bugs, Risks).handle(nothing);
  flock
    .agent("batch")
    .consumes(Code, { batch: { size: 9 } })
    .handle(nothing);
  flock.agent("person").consumes(Code).publishes(Review).askHuman();
  flock.agent("clock").schedule({ every: "1h" }).consumes(Code).handle(nothing);
  flock.agent("elsewhere").consumes(Bugs).handle(nothing);
  const { id } = await flock.publish(Code, code);
  await flock.runUntilIdle({ throwOnError: false });
  flock.agent("late").consumes(Code).handle(nothing);

  expect(await flock.explain(id)).toMatchObject([
    { agent: "picky", outcome: "filtered", rule: "where" },
    { agent: "tagged", outcome: "filtered", rule: "tags" },
    { agent: "loyal", outcome: "filtered", rule: "from" },
    { agent: "eager", outcome: "ran", message: '"eager" ran and published 1 artifact.' },
    { agent: "broken", outcome: "failed", message: '"broken" failed: one two' },
    { agent: "gate", outcome: "waiting", message: '"gate" waits for Bugs, Risks.' },
    { agent: "batch", outcome: "waiting", waiting: { kind: "batch" } },
    { agent: "person", outcome: "waiting", waiting: { kind: "human" } },
    { agent: "clock", outcome: "filtered", rule: "schedule" },
    { agent: "late", outcome: "undelivered", message: expect.stringContaining("replay") },
  ]);
});

test("tells of an agent's own output", async () => {
  const flock = openFlock();
  flock
    .agent("echo")
    .consumes(Code)
    .publishes(Code)
    .handle((input) => input);
  const { artifacts } = await flock.run(Code, code);
  expect(await flock.explain(artifacts[1].id)).toMatchObject([{ rule: "self-trigger" }]);
});

test("tells what is hidden, and shows no predicate what its agent may not see", async () => {
  const flock = openFlock();
  const where = vi.fn(() => true);
  flock.agent("early").consumes(Code, { where }).handle(nothing);
  const secret = await flock.publish(Code, code, { visibility: Visibility.private(["boss"]) });
  const embargoed = await flock.publish(Code, code, { visibility: Visibility.after("1h") });
  flock.agent("late").consumes(Code, { where }).handle(nothing);

  expect(await flock.explain(secret.id)).toMatchObject([
    { outcome: "hidden" },
    { outcome: "hidden" },
  ]);
  expect(await flock.explain(embargoed.id)).toMatchObject([
    { outcome: "waiting", waiting: { kind: "embargo" } },
    { outcome: "hidden", message: expect.stringContaining("not see it yet") },
  ]);
  expect(where).not.toHaveBeenCalled();
});

test("gives the reason for a drop", async () => {
  const flock = openFlock();
  flock.agent("gate").consumes(Bugs, Risks).handle(nothing);
  const first = await flock.publish(Bugs, { found: [] });
  const second = await flock.publish(Bugs, { found: [] });
  await flock.runUntilIdle();
  await flock.cancel(second.correlationId);
  expect(await flock.explain(first.id)).toMatchObject([
    { outcome: "dropped", reason: "superseded" },
  ]);
  expect(await flock.explain(second.id)).toMatchObject([
    { outcome: "dropped", reason: "cancelled" },
  ]);
});

test("follows a run from the queue to its retry", async () => {
  const flock = openFlock();
  flock
    .agent("flaky")
    .consumes(Code)
    .retry({ attempts: 2, backoff: "1h" })
    .handle(() => Promise.reject(new Error("busy")));
  const retrying = new Promise((resolve) => flock.on("run:retrying", resolve));
  flock.pause();
  const { id } = await flock.publish(Code, code);
  expect(await flock.explain(id)).toMatchObject([{ message: '"flaky" is queued or running.' }]);
  flock.resume();
  await retrying;
  expect(await flock.explain(id)).toMatchObject([
    { outcome: "queued", message: '"flaky" is being retried, after attempt 1 failed: busy' },
  ]);
});

test("a predicate that throws is a failure", async () => {
  const flock = openFlock();
  flock
    .agent("picky")
    .consumes(Code, { where: ({ path }) => JSON.parse(path) })
    .handle(nothing);
  const { id } = await flock.publish(Code, code);
  await flock.runUntilIdle({ throwOnError: false });
  expect(await flock.explain(id)).toMatchObject([{ outcome: "failed" }]);
});

test("answers from a read-only board", async () => {
  const path = `${scratch()}/board.db`;
  await reviewAll(reviewFlock({ store: sqliteStore(path) }), ["bad.ts"]);
  const reader = reviewFlock({ store: sqliteStore(path, { readOnly: true }) });
  const [source, bugs] = await reader.store.query({ type: [Code, Bugs] });
  expect(await reader.explain(source.id)).toMatchObject([
    { outcome: "ran" },
    { outcome: "failed" },
  ]);
  expect(await reader.explain(bugs.id)).toMatchObject([{ waiting: { lacks: ["Risks"] } }]);
});

test("refuses an id that is not on the board", async () => {
  await expect(openFlock().explain("nope")).rejects.toMatchObject({ code: "not_found" });
});

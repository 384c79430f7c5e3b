import { describe, expect, test } from "vitest";
import { A, B, C, fail, newFlock, record, turns } from "./fixtures.js";
import { play } from "./play.js";

async function drain(artifacts) {
  const numbers = [];
  for await (const { payload } of artifacts) numbers.push(payload.n);
  return numbers;
}

function hear(flock, ...names) {
  const heard = [];
  for (const name of names) flock.on(name, (event) => heard.push([name, event]));
  return heard;
}

test("subscribe hears of its type, from anyone, until it is ended", async () => {
  const flock = newFlock();
  flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  const heard = [];
  const stop = flock.subscribe(B, ({ n }, { producedBy }) => heard.push([n, producedBy]));
  await play(flock, "B1 A2");
  await flock.runUntilIdle();
  stop();
  stop();
  await play(flock, "B3");
  expect(heard).toEqual([
    [1, "external"],
    [2, "copy"],
  ]);
});

test("every listener hears artifacts in board order, also when a listener publishes", async () => {
  const flock = newFlock();
  flock
    .agent("pair")
    .consumes(C)
    .publishes(A, A)
    .handle((c) => [c, c]);
  flock.subscribe(A, (a) => flock.publish(B, a));
  const heard = hear(flock, "artifact:published");
  await play(flock, "A1 C2");
  await flock.runUntilIdle();
  expect(heard.map(([, { seq }]) => seq)).toEqual([1, 2, 3, 4, 5, 6, 7]);
});

describe("listen", () => {
  test("keeps what matches from the call on, until the flock closes", async () => {
    const flock = newFlock();
    await play(flock, "A0");
    const [ofType, all, limited] = [
      flock.listen(A),
      flock.listen(),
      flock.listen({ type: [A, B], limit: 2 }),
    ];
    await play(flock, "A1 C2 B3 A4");
    expect(await drain(limited)).toEqual([1, 3]);
    await flock.close();
    expect([await drain(ofType), await drain(all)]).toEqual([
      [1, 4],
      [1, 2, 3, 4],
    ]);
  });

  test("ends when its signal aborts or the loop is left", async () => {
    const flock = newFlock();
    const controller = new AbortController();
    const [aborted, left] = [drain(flock.listen({ signal: controller.signal })), flock.listen()];
    await play(flock, "A1");
    controller.abort();
    for await (const _ of left) break;
    await play(flock, "A2");
    expect([await aborted, await drain(left)]).toEqual([[1], []]);
  });

  test("fails a reader that falls past limits.waitingArtifacts", async () => {
    const flock = newFlock({ limits: { waitingArtifacts: 2 } });
    const artifacts = flock.listen();
    await play(flock, "A1 A2 A3");
    await expect(drain(artifacts)).rejects.toMatchObject({ code: "limit_exceeded" });
  });
});

test("a run's events come in order, under one runId", async () => {
  const flock = newFlock();
  flock
    .agent("chatty")
    .consumes(A)
    .publishes(B)
    .handle((a, ctx) => {
      ctx.stream("half");
      ctx.log.info("nearly");
      return a;
    });
  const heard = hear(
    flock,
    "artifact:published",
    "run:started",
    "run:chunk",
    "log",
    "run:completed",
    "idle",
  );
  const {
    artifacts: [a, b],
  } = await flock.run(A, { n: 1 });
  await flock.runUntilIdle();
  const run = { agent: "chatty", runId: heard[1][1].runId, correlationId: a.correlationId };
  expect(heard).toMatchObject([
    ["artifact:published", a],
    ["run:started", { ...run, attempt: 1, inputIds: [a.id] }],
    ["run:chunk", { ...run, chunk: "half" }],
    ["log", { ...run, level: "info", message: "nearly" }],
    ["artifact:published", b],
    ["run:completed", { ...run, outputIds: [b.id] }],
    ["idle", undefined],
  ]);
});

test("failures, drops and changes of agents are announced", async () => {
  const flock = newFlock();
  const heard = hear(flock, "agent:added", "artifact:dropped", "run:failed", "agent:removed");
  flock
    .agent("gate")
    .consumes(A, B)
    .handle(() => fail());
  const [first] = await play(flock, "A1 A2 B3");
  await flock.runUntilIdle({ throwOnError: false });
  await flock.removeAgent("gate");
  expect(heard).toMatchObject([
    ["agent:added", { agent: "gate" }],
    ["artifact:dropped", { agent: "gate", artifactId: first.id, reason: "superseded" }],
    ["run:failed", { agent: "gate", error: { message: "broken" } }],
    ["agent:removed", { agent: "gate" }],
  ]);
});

test("an unknown event is refused", () => {
  expect(() => newFlock().on("run:complete", () => {})).toThrow(/run:completed/);
});

test.each([
  ["throws", () => fail("clumsy")],
  ["rejects", async () => fail("clumsy")],
  ["rejects with no Error", () => Promise.reject("clumsy")],
])("a listener that %s is logged and breaks nothing", async (_, listener) => {
  const flock = newFlock();
  const seen = record(flock.agent("worker").consumes(A));
  flock.subscribe(A, listener);
  for (const name of ["run:started", "run:completed", "log"]) flock.on(name, listener);
  const heard = hear(flock, "run:completed");
  await flock.run(A, { n: 1 });
  await turns();
  expect([seen.length, heard.length]).toEqual([1, 1]);
  // Three listeners fail, and the log listener fails on each of those reports.
  expect(flock.logs).toEqual(
    Array(6).fill({ level: "error", message: expect.stringContaining("clumsy") }),
  );
});

import { describe, expect, it } from "vitest";
import { Done, fail, heard, never, STORES, setup, Task, tasks, turns } from "./setup.js";

const writer = (flock) => flock.agent("writer").consumes(Task).publishes(Done);

async function collect(stream, events = []) {
  for await (const event of stream) events.push(event);
  return events;
}

describe.each(STORES)("on %s", (_, newStore) => {
  it("yields each workflow its own events, with chunks between a run's start and end", async () => {
    const { flock } = setup({ store: newStore() });
    writer(flock).handle(async (task, { stream, log }) => {
      stream(`${task.n}a`);
      await turns(task.n % 3);
      log.info("halfway");
      stream(`${task.n}b`);
      return task;
    });
    const streams = await Promise.all(tasks(20).map((task) => collect(flock.stream(Task, task))));
    expect(streams.map((events) => events.map(({ type, data }) => data.chunk ?? type))).toEqual(
      tasks(20).map(({ n }) => [
        "artifact:published",
        "run:started",
        `${n}a`,
        "log",
        `${n}b`,
        "artifact:published",
        "run:completed",
      ]),
    );
  });

  it("throws after the last event if the workflow failed", async () => {
    const { flock } = setup({ store: newStore() });
    writer(flock)
      .retry({ attempts: 2, backoff: 0 })
      .handle(() => fail());
    const events = [];
    await expect(collect(flock.stream(Task, { n: 1 }), events)).rejects.toThrow("boom");
    expect(events.map(({ type }) => type).filter((type) => type.startsWith("run:"))).toEqual([
      "run:started",
      "run:retrying",
      "run:started",
      "run:failed",
    ]);
  });

  it("cancels the workflow when the loop is left", async () => {
    const { flock, logs } = setup({ store: newStore() });
    writer(flock).handle((_, { stream }) => stream("first") ?? never());
    for await (const { type } of flock.stream(Task, { n: 1 })) if (type === "run:chunk") break;
    expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "cancelled" }]);
    expect(logs).toEqual([]);
  });
});

it("refuses a bad payload in the loop", async () => {
  await expect(collect(setup().flock.stream(Task, { n: "1" }))).rejects.toMatchObject({
    code: "invalid_payload",
  });
});

it("emits no chunk after the run's end", async () => {
  const { flock } = setup();
  const chunks = heard(flock, "run:chunk");
  let stream = (_chunk) => fail("the handler never ran");
  writer(flock).handle((_, ctx) => {
    ({ stream } = ctx);
    stream("in time");
  });
  await flock.run(Task, { n: 1 });
  stream("late");
  expect(chunks).toMatchObject([{ agent: "writer", chunk: "in time" }]);
});

it("gives ctx.log's messages to the logger and the log event, with their severity", async () => {
  const { flock, logs } = setup();
  const events = heard(flock, "log");
  const levels = ["debug", "info", "warn", "error"];
  writer(flock).handle((task, { log }) => {
    for (const level of levels) log[level]("hello", task);
  });
  const { correlationId } = await flock.run(Task, { n: 1 });
  expect(logs).toEqual(levels.map((level) => `${level}: writer: hello`));
  expect(events).toMatchObject(
    levels.map((level) => ({
      level,
      message: "hello",
      data: { n: 1 },
      agent: "writer",
      correlationId,
    })),
  );
});

import { callTool, scriptedModel } from "flock-agents/testing";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { bundleProgram, expectSameAsUninterrupted, runToEnd } from "../steps/killed.js";
import { refundTool, stateKeys } from "../steps/setup.js";
import { scratchPaths } from "../store/scratch.js";
import { A, B, C, eventually, latch, same, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const newPath = scratchPaths();
const program = await bundleProgram(newPath("support.mjs"));
const HOST = { postgres: { publishOnly: true } };

test("a killed tool loop repeats nothing that had finished", { timeout: 180_000 }, async () => {
  const whole = await runToEnd(program, "messages", [newPath()]);
  const store = [world.server.connectionString, world.schema];
  expectSameAsUninterrupted(await runToEnd(program, "messages", store, 4), whole);
});

test("answers given at once in several processes each run their call once", async () => {
  const { refund, paid } = refundTool();
  const amounts = [200, 300, 400, 500];
  const engine = scriptedModel([amounts.map((cents) => callTool(refund, { cents })), { n: 1 }]);
  const flocks = await world.pair(
    (flock) => flock.agent("support").consumes(A).publishes(B).withTools(refund),
    { engine },
  );
  expect((await flocks[0].run(A, { n: 1 })).status).toBe("waiting");
  const requests = await flocks[1].requests();
  const clicks = await Promise.allSettled(
    requests.flatMap(({ id }) => flocks.map((flock) => flock.respond(id, { approved: true }))),
  );
  expect(clicks.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(4).fill("conflict"));
  await flocks[0].runUntilIdle();
  expect([paid.toSorted(), await flocks[0].store.count({ type: B })]).toEqual([amounts, 1]);
  expect(await stateKeys(flocks[0])).toEqual([]);
});

test("what a run publishes and uses on its way reaches a run() in another process", async () => {
  await world.started((flock) => {
    flock.agent("counter").consumes(B).publishes(C).handle(same);
    flock
      .agent("model")
      .publishes(B)
      .withEngine({
        async evaluate({ reserve }) {
          (await reserve({ model: "m", estimateInputTokens: () => 1 })).settle({ inputTokens: 10 });
          return { n: 2 };
        },
      });
    flock
      .agent("splitter")
      .consumes(A)
      .publishes(B)
      .handle(async (_a, ctx) => ctx.publish(B, await ctx.call("model", undefined)));
  });
  const result = await (await world.started(undefined, HOST)).run(A, { n: 1 });
  expect([result.get(C), result.usage.inputTokens]).toEqual([[{ n: 2 }], 10]);
});

test.each(["handed back", "imported"])(
  "a run that is %s counts what it has published, and its steps go, though it takes no more",
  async (how) => {
    const published = latch();
    const declare = (handler) => (flock) =>
      flock
        .agent("a")
        .consumes(A)
        .publishes(B, { fanOut: { min: 1, max: 2 } })
        .handle(handler);
    const first = await world.started(
      declare(async (_a, ctx) => {
        await ctx.publish(B, { n: 1 });
        published.open();
        await latch().opened;
      }),
    );
    await first.publish(A, { n: 0 });
    await published.opened;
    const path = newPath("board.jsonl");
    await first.store.exportJsonl(path);
    await first.close({ grace: 0 });

    const isImported = how === "imported";
    const second = world.flock(
      declare(() => []),
      isImported ? { postgres: { schema: "imported" } } : {},
    );
    if (isImported) await second.store.importJsonl(path);
    await second.runUntilIdle();
    const [output] = await second.store.query({ type: B });
    expect(await second.runs()).toMatchObject([{ status: "completed", outputIds: [output.id] }]);
    expect(await stateKeys(second)).toEqual([]);
  },
);

test("a worker that has lost its claim records and publishes nothing", async () => {
  const [started, go] = [latch(), latch()];
  let error = null;
  const flock = await world.started((each) =>
    each
      .agent("slow")
      .consumes(A)
      .publishes(B)
      .handle(async (_a, ctx) => {
        if (error) return { n: 2 };
        started.open();
        await go.opened;
        await ctx.publish(B, { n: 1 }).catch((thrown) => {
          error = thrown;
        });
      }),
  );
  await flock.publish(A, { n: 0 });
  await started.opened;
  const client = new pg.Client(world.server.connectionString);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`UPDATE ${world.schema}.holds SET member = gen_random_uuid()`);
  go.open();
  await eventually(() => expect(error?.code).toBe("cancelled"));
  expect(await flock.store.getByType(B)).not.toContainEqual({ n: 1 });
  await flock.close({ grace: 0 });
});

import { expect, test } from "vitest";
import { A, B, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();

test("a run's estimated usage is stored and reported", async () => {
  const engine = {
    async evaluate({ input, reserve }) {
      const call = { model: "acme/m", estimateInputTokens: () => 70, maxOutputTokens: 30 };
      (await reserve(call)).settle({});
      return input;
    },
  };
  const flock = await world.started((flock) => {
    flock.agent("a").consumes(A).publishes(B).withEngine(engine);
  });
  const { correlationId, usage } = await flock.run(A, { n: 1 });
  expect(usage.estimated).toEqual({ calls: 1, inputTokens: 70, outputTokens: 30, usd: null });
  expect((await flock.status(correlationId)).usage).toEqual(usage);
});

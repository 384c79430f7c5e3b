import { expect, test } from "vitest";
import { A, B, C, newFlock } from "../core/fixtures.js";

const pass = (item) => item;

test("an agent that closes a loop after the flock has run comes under the circuit breaker", async () => {
  const flock = newFlock({ maxAgentIterations: 3 });
  flock.agent("first").consumes(A).publishes(B).handle(pass);
  expect((await flock.run(A, { n: 0 })).runs).toBe(1);
  flock.agent("second").consumes(B).publishes(C).handle(pass);
  expect((await flock.run(A, { n: 0 })).runs).toBe(2);
  flock.agent("third").consumes(C).publishes(A).handle(pass);
  const { failures } = await flock.run(A, { n: 0 }, { throwOnError: false });
  expect(failures).toMatchObject([{ agent: "first", error: { code: "circuit_breaker" } }]);
  await flock.removeAgent("third");
  expect((await flock.run(A, { n: 0 })).runs).toBe(2);
});

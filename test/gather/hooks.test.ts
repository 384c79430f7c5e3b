import { all } from "flock-agents";
import { expect, test } from "vitest";
import { A, B, newFlock } from "../core/fixtures.js";

test("a gather keeps its shape when onPreConsume returns only ids and payloads", async () => {
  const flock = newFlock();
  let seen: unknown;
  flock
    .agent("split")
    .consumes(A)
    .publishes(B, { fanOut: 2 })
    .handle(() => [{ n: 2 }, { n: 3 }]);
  flock
    .agent("gather")
    .consumes(A, all(B))
    .withUtilities({
      name: "bare",
      onPreConsume: (inputs) => inputs.map(({ id, payload }) => ({ id, payload })),
    })
    .handle((input) => {
      seen = input;
    });
  await flock.run(A, { n: 1 });
  expect(seen).toEqual([{ n: 1 }, [{ n: 2 }, { n: 3 }]]);
});

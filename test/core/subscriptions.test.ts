import { describe, expect, test } from "vitest";
import { A, B, C, newFlock, numbers, record } from "./fixtures.js";
import { play } from "./play.js";

test.each([
  ["single", [[A]], "A1 B2 A3", [1, 3]],
  ["OR", [[A], [B], [C]], "A1 B2 A3 C4", [1, 2, 3, 4]],
  [
    "OR with overlapping filters",
    [
      [A, { where: ({ n }) => n < 3 }],
      [A, { where: ({ n }) => n % 2 }],
    ],
    "A1 A2 A3 A4",
    [1, 2, 3],
  ],
  [
    "AND",
    [[A, B]],
    "A1 B2 B3 A4 A5",
    [
      [1, 2],
      [4, 3],
    ],
  ],
  [
    "count",
    [[A, A, A]],
    "A1 A2 A3 A4 A5 A6 A7",
    [
      [1, 2, 3],
      [4, 5, 6],
    ],
  ],
  ["mixed count", [[A, B, A]], "B1 A2 A3", [[2, 1, 3]]],
  [
    "AND or count",
    [
      [A, A, B],
      [C, C, C],
    ],
    "C1 A2 C3 B4 C5 A6",
    [
      [1, 3, 5],
      [2, 6, 4],
    ],
  ],
  ["single beside a gate", [[A], [A, B]], "A1 B2", [1, [1, 2]]],
  [
    "two gates on the same types",
    [
      [A, B],
      [A, B, { where: ({ n }) => n > 2 }],
    ],
    "A3 B1 B4",
    [
      [3, 1],
      [3, 4],
    ],
  ],
  ["where before the gate", [[A, B, { where: ({ n }) => n > 0 }]], "A1 A0 B0 B2", [[1, 2]]],
  ["where by type", [[A, B, { where: { B: ({ n }) => n > 5 } }]], "A1 B2 B6", [[1, 6]]],
  [
    "batch",
    [[A, { batch: { size: 2 } }]],
    "A1 A2 A3 A4 A5",
    [
      [1, 2],
      [3, 4],
    ],
  ],
  ["batch of one", [[A, { batch: { size: 1 } }]], "A1", [[1]]],
  [
    "where before the batch",
    [[A, { where: ({ n }) => n > 2, batch: { size: 2 } }]],
    "A3 A1 A2 A4",
    [[3, 4]],
  ],
  [
    "batch by key",
    [[A, { batch: { size: 2, by: ({ n }) => n % 2 } }]],
    "A1 A2 A4 A3",
    [
      [2, 4],
      [1, 3],
    ],
  ],
  [
    "join",
    [[A, B, { join: { by: ({ n }) => n % 10 } }]],
    "A1 A2 B12 B13 B11",
    [
      [2, 12],
      [1, 11],
    ],
  ],
  [
    "join by type",
    [[A, B, { join: { by: { A: ({ n }) => n, B: ({ n }) => n - 5 } } }]],
    "A0 A1 B5",
    [[0, 5]],
  ],
  ["join on a count", [[A, A, { join: { by: ({ n }) => new Date(n % 2) } }]], "A1 A2 A3", [[1, 3]]],
  [
    "gate and batch",
    [[A, B, { batch: { size: 2 } }]],
    "A1 B2 B3 A4 A5 B6",
    [
      [
        [1, 2],
        [4, 3],
      ],
    ],
  ],
  [
    "join and batch",
    [[A, B, { join: { by: ({ n }) => n }, batch: { size: 2, by: ([a]) => a.n % 2 } }]],
    "A1 A2 A3 B3 B2 B1",
    [
      [
        [3, 3],
        [1, 1],
      ],
    ],
  ],
])("%s", async (_, declarations, arrivals, expected) => {
  const flock = newFlock();
  const agent = flock.agent("agent");
  for (const declaration of declarations) agent.consumes(...declaration);
  const seen = record(agent);
  await play(flock, arrivals);
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual(expected);
});

describe("surplus", () => {
  test.each([
    [[A, B], "A1 A2 B3", [[2, 3]], [0]],
    [[A, A, B], "A1 A2 A3 A4 B5", [[3, 4, 5]], [0, 1]],
    [
      [A, B, { join: { by: ({ n }) => n % 2 } }],
      "A1 A2 A3 B5 B6",
      [
        [3, 5],
        [2, 6],
      ],
      [0],
    ],
    [
      [A, B, { surplus: "queue" }],
      "A1 A2 A3 B4 B5",
      [
        [1, 4],
        [2, 5],
      ],
      [],
    ],
    [
      [A, A, B, { surplus: "queue" }],
      "B1 B2 A3 A4 A5 A6",
      [
        [3, 4, 1],
        [5, 6, 2],
      ],
      [],
    ],
  ])("case %#", async (declaration, arrivals, expected, superseded) => {
    const flock = newFlock();
    const seen = record(flock.agent("gate").consumes(...declaration));
    const published = await play(flock, arrivals);
    const { dropped } = await flock.runUntilIdle();
    expect(numbers(seen)).toEqual(expected);
    expect(dropped).toMatchObject(
      superseded.map((at) => ({
        agent: "gate",
        artifactId: published[at].id,
        reason: "superseded",
      })),
    );
    expect(await flock.store.count()).toBe(published.length);
  });
});

test("the report says what a gate has and lacks", async () => {
  const flock = newFlock();
  record(flock.agent("gate").consumes(A, A, B, C));
  const [a, c] = await play(flock, "A1 C2");
  expect((await flock.runUntilIdle()).waiting).toEqual([
    { agent: "gate", kind: "gate", artifactIds: [a.id, c.id], has: ["A", "C"], lacks: ["A", "B"] },
  ]);
});

import { all, type Flock, only, optional } from "flock-agents";
import { htmlReport, toMermaid } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { A, B, C, newFlock } from "../core/fixtures.js";
import { Answer, setup } from "../engine/setup.js";
import { declareResearch, Essay, Finding, inputsOf, Note, Question, Topic } from "./setup.js";

const yes = () => true;
const step = (flock: Flock, name: string) => flock.agent(name).handle(() => undefined);

test.each([
  ["cannot come first", (x) => x.consumes(all(A), B)],
  ["names A twice", (x) => x.consumes(A, all(A))],
  ["names B twice", (x) => x.consumes(A, B, optional(B))],
  ["Leave out join", (x) => x.consumes(A, all(B), { join: { within: "1s" } })],
  ["all() belongs in consumes()", (x) => x.publishes(A, all(B))],
  ["all() takes a plain type, not only()", (x) => x.consumes(A, all(only(B, yes) as never))],
  ["The second argument of only()", (x) => x.consumes(A, only(B, undefined as never))],
  ["timeout", (x) => x.consumes(A, all(B, { timeout: -1 }))],
])("a mistake is refused with %j", (message, declare) => {
  expect(() => declare(newFlock().agent("x"))).toThrow(message);
});

test("invoke takes the handler's shape, and checks it", async () => {
  const flock = newFlock();
  const agent = flock.agent("x").consumes(A, all(B), optional(C));
  const inputs = inputsOf(agent);

  await flock.invoke(agent, [{ n: 1 }, [], { n: 3 }]);
  await flock.invoke(agent, [{ n: 1 }, [{ n: 2 }, { n: 4 }], undefined]);

  expect(inputs).toEqual([
    [1, [], 3],
    [1, [2, 4], undefined],
  ]);
  await expect(flock.invoke(agent, [{ n: 1 }, { n: 2 }, undefined] as never)).rejects.toThrow(
    "expected [A, B[], C | undefined]",
  );
});

test("a model is told which input is a list, and which is absent", async () => {
  const { flock, requests } = await setup("chat", [{ answer: { n: 1 } }]);
  const agent = flock
    .agent("writer")
    .consumes(Topic, all(Finding), all(B), optional(Note))
    .publishes(Answer);

  await flock.invoke(agent, [{ n: 0 }, [{ n: 1 }, { n: 2 }], [], undefined]);

  expect(requests[0].conversation[0].content.split("\n").slice(-3)).toEqual([
    "The Finding inputs for this Topic are one list of 2, in order.",
    "The list of B inputs for this Topic is empty.",
    "The optional Note input for this Topic is absent.",
  ]);
});

test("describe(), Mermaid and the report show wrappers, and what a group waits for", async () => {
  const flock = newFlock();
  declareResearch(flock).askHuman();
  step(flock, "writer").consumes(Topic, all(Finding, { timeout: "1m" }));
  await flock.publish(Topic, { n: 1 });
  await flock.runUntilIdle();

  expect(flock.describe().warnings).toEqual([]);
  expect(flock.describe().agents[2].consumes).toMatchObject([
    {
      types: ["Topic", "Finding"],
      gathers: [{ type: "Finding", wrapper: "all", timeoutMs: 60_000 }],
    },
  ]);
  expect(toMermaid(flock)).toContain('==>|"all Finding per Topic within 60 s"|');
  expect(await htmlReport(flock)).toContain("Finding, held by a person");
});

const WARNINGS: [string, string, (flock: Flock) => unknown][] = [
  [
    "waits_for_good",
    "consumes(A, only(B, predicate))",
    (flock) => {
      step(flock, "router").consumes(A).publishes(B);
      step(flock, "branch").consumes(A, B, { where: { B: yes } });
    },
  ],
  [
    "waits_for_good",
    "consumes(A, optional(B))",
    (flock) => {
      step(flock, "legal").consumes(A, { where: yes }).publishes(B);
      step(flock, "editor").consumes(A, B);
    },
  ],
  [
    "waits_for_good",
    "consumes(Topic, all(Finding))",
    (flock) => {
      declareResearch(flock);
      step(flock, "writer").consumes(Topic, Finding);
    },
  ],
  [
    "loop_never_starts",
    "Add .consumes(Topic) for the first lap",
    (flock) => {
      step(flock, "writer").consumes(Topic, Note).publishes(Essay);
      step(flock, "critic").consumes(Essay).publishes(Note);
    },
  ],
  [
    "mutual_wait",
    'The gathers of "x" and "y" wait for each other',
    (flock) => {
      step(flock, "x").consumes(A, all(B)).publishes(C);
      step(flock, "y").consumes(A, all(C)).publishes(B);
    },
  ],
  [
    "mixed_anchors",
    'the batch of "bulk"',
    (flock) => {
      step(flock, "bulk")
        .consumes(Topic, { batch: { timeout: "1s" } })
        .publishes(Question);
      step(flock, "writer").consumes(Topic, all(Question));
    },
  ],
  ["no_effect", "no agent publishes B", (flock) => step(flock, "x").consumes(A, optional(B))],
];

test.each(WARNINGS)("describe() warns with %s: %s", (code, text, declare) => {
  const flock = newFlock();
  declare(flock);

  expect(flock.describe().warnings.filter((warning) => warning.code !== "cycle")).toMatchObject([
    { code, message: expect.stringContaining(text) },
  ]);
});

test("gathers that wait for each other are logged, and each names the other", async () => {
  const flock = newFlock();
  step(flock, "x").consumes(A, all(B)).publishes(C);
  step(flock, "y").consumes(A, all(C)).publishes(B);

  const { waiting } = await flock.run(A, { n: 1 });

  expect(waiting.map(({ heldBy }) => heldBy)).toEqual([
    [{ agent: "y", kind: "gather" }],
    [{ agent: "x", kind: "gather" }],
  ]);
  expect(flock.logs).toMatchObject([
    { level: "warn", message: expect.stringContaining("wait for each other") },
  ]);
});

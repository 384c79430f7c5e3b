import { tool, Visibility, WorkflowError } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { Bugs, Code, openFlock, Review, Risks } from "./boards.js";

const one = () => 1;
const where = () => true;
const hourly = { every: "1h" };
const date = new Date("2040-01-01");
const lookUp = tool({ name: "lookUp", description: "", input: z.object({}), execute: one });

function warningsOf(declare) {
  const flock = openFlock();
  declare(flock.agent("x").handle(() => undefined));
  return flock.describe().warnings;
}

test.each([
  ["batch", (x) => x.schedule(hourly).consumes(Code, { batch: { size: 2 } })],
  ["batch", (x) => x.consumes(Code, { batch: { size: 1, timeout: "1s" } }).schedule(hourly)],
  ["join", (x) => x.schedule(hourly).consumes(Bugs, Risks, { join: { by: one } })],
  ["pair", (x) => x.schedule(hourly).consumes(Bugs, Risks, { pair: "source" })],
  ["surplus", (x) => x.schedule(hourly).consumes(Bugs, Risks, { surplus: "queue" })],
  ["timezone", (x) => x.schedule({ every: "1h", timezone: "Europe/Paris" })],
  ["timezone", (x) => x.schedule({ at: date, timezone: "UTC" })],
  ["maxRepeats", (x) => x.schedule({ at: date, maxRepeats: 3 })],
  ["overlap", (x) => x.schedule({ at: date, overlap: "queue" })],
  ["overlap", (x) => x.schedule({ every: "1h", maxRepeats: 1, overlap: "queue" })],
  ["where", (x) => x.consumes(Code).consumes(Code, { where })],
  ["tags", (x) => x.consumes(Code, { tags: ["eu"] }).consumes(Code)],
  [
    "from",
    (x) =>
      x
        .schedule(hourly)
        .consumes(Code, Bugs)
        .consumes(Code, { from: ["external"] }),
  ],
  ["its own name in from", (x) => x.consumes(Code, { from: ["x"] }).publishes(Code)],
  ["preventSelfTrigger(false)", (x) => x.consumes(Code).publishes(Bugs).preventSelfTrigger(false)],
  [
    "preventSelfTrigger(false)",
    (x) => x.schedule(hourly).consumes(Code).publishes(Code).preventSelfTrigger(false),
  ],
  ["join", (x) => x.consumes(Bugs, Risks, { join: {} })],
  ["surplus", (x) => x.consumes(Bugs, Bugs, { surplus: "queue" })],
  ["batch.timeout", (x) => x.consumes(Code, { batch: { size: 1, timeout: "1s" } })],
  ["batch.by", (x) => x.consumes(Code, { batch: { size: 1, by: one } })],
  ["backoff", (x) => x.consumes(Code).retry({ attempts: 1, backoff: "1s" })],
  ["bestOf()", (x) => x.consumes(Code).publishes(Review).bestOf(500, one).askHuman()],
  ["the score of bestOf()", (x) => x.consumes(Code).bestOf(3, one)],
])("warns once of an option without effect: %s (case %#)", (option, declare) => {
  expect(warningsOf(declare)).toEqual([
    {
      code: "no_effect",
      agents: ["x"],
      message: expect.stringContaining(`Agent "x" gets no effect from ${option}: `),
    },
  ]);
});

test.each([
  ["filters on a timer", (x) => x.schedule(hourly).consumes(Bugs, Risks, { where, from: ["x"] })],
  [
    "a filter for one of a timer's types",
    (x) => x.schedule(hourly).consumes(Bugs, Risks, { where: { Bugs: where } }),
  ],
  [
    "options left undefined",
    (x) => x.schedule({ every: "1h", timezone: undefined }).consumes(Code, { batch: undefined }),
  ],
  ["a zone for a time of day", (x) => x.schedule({ at: "17:00", timezone: "Asia/Tokyo" })],
  ["a zone for cron", (x) => x.schedule({ cron: "0 9 * * *", timezone: "Asia/Tokyo" })],
  [
    "overlap on a repeating timer",
    (x) => x.schedule({ every: "1h", maxRepeats: 2, overlap: "queue" }),
  ],
  ["a delay before a date", (x) => x.schedule({ at: date, after: "1m" })],
  [
    "a schedule that was replaced",
    (x) => x.schedule({ every: "1h", timezone: "UTC" }).schedule(hourly),
  ],
  ["a limit on a timer that can be instructed", (x) => x.schedule(hourly).maxConcurrency(2)],
  [
    "a timer's own visibility",
    (x) => x.schedule(hourly).publishes(Code, { visibility: Visibility.tenant("a") }),
  ],
  ["inheriting from an input", (x) => x.consumes(Code).publishes(Bugs, { visibility: "inherit" })],
  ["two filters for one type", (x) => x.consumes(Code, { where }).consumes(Code, { tags: ["eu"] })],
  [
    "a filtered gate beside a plain subscription",
    (x) => x.consumes(Code).consumes(Code, Bugs, { where }),
  ],
  [
    "a filter beside a batch",
    (x) => x.consumes(Code, { where }).consumes(Code, { batch: { timeout: "1s" } }),
  ],
  ["surplus with two types", (x) => x.consumes(Bugs, Bugs, Risks, { surplus: "queue" })],
  [
    "a join with only a window",
    (x) => x.consumes(Bugs, Risks, { join: { within: { artifacts: 5 } } }),
  ],
  [
    "hearing its own failures",
    (x) => x.consumes(WorkflowError, { from: ["x"] }).preventSelfTrigger(false),
  ],
  ["retries switched off", (x) => x.consumes(Code).retry({ attempts: 1 })],
  [
    "a handler's tools, for a stand-in engine",
    (x) => x.consumes(Code).instructions("Be brief.").withTools(lookUp),
  ],
  [
    "a person's timeout and retries, for hooks",
    (x) =>
      x
        .consumes(Code)
        .publishes(Review)
        .askHuman()
        .timeout("1s")
        .retry({ attempts: 2, backoff: "1s" }),
  ],
  ["100 candidates", (x) => x.consumes(Code).publishes(Review).bestOf(100, one)],
])("does not warn of %s", (_, declare) => {
  expect(warningsOf(declare)).toEqual([]);
});

test("an agent that feeds itself is warned of the loop alone", () => {
  const warnings = warningsOf((x) => x.consumes(Code).publishes(Code).preventSelfTrigger(false));
  expect(warnings.map(({ code }) => code)).toEqual(["cycle"]);
});

test("warns of bestOf above 100", () => {
  expect(warningsOf((x) => x.consumes(Code).publishes(Review).bestOf(101, one))).toEqual([
    { code: "large_best_of", agents: ["x"], message: expect.stringContaining("101 candidates") },
  ]);
});

test("the report carries the warnings", async () => {
  const flock = openFlock();
  flock.agent("x").schedule({ every: "1h", timezone: "Europe/Paris" }).publishes(Code);
  expect(await htmlReport(flock)).toContain("gets no effect from timezone");
});

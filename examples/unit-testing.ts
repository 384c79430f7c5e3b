// invoke() runs one agent by itself; a scripted engine stands in for its model.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Flock, flockType } from "flock-agents";
import { scriptedEngine } from "flock-agents/testing";
import { z } from "zod";

const Comment = flockType("Comment", z.object({ text: z.string() }));
const Score = flockType("Score", z.object({ toxicity: z.number().min(0).max(1) }));
const Action = flockType("Action", z.enum(["show", "hide"]));

const flock = new Flock();
const scorer = flock
  .agent("scorer")
  .consumes(Comment)
  .publishes(Score)
  .retry({ attempts: 2, backoff: 0 });
const moderator = flock
  .agent("moderator")
  .consumes(Score)
  .publishes(Action)
  .handle(({ toxicity }) => (toxicity > 0.8 ? "hide" : "show"));

test("the moderator hides what is toxic", async () => {
  assert.equal(await flock.invoke(moderator, { toxicity: 0.9 }), "hide");
  assert.equal(await flock.invoke(moderator, { toxicity: 0.2 }), "show");
});

test("the scorer tries again after a score out of range", async () => {
  const engine = scriptedEngine([{ toxicity: 7 }, { toxicity: 0.7 }]);
  assert.deepEqual(await flock.invoke(scorer, { text: "Hm." }, { engine }), { toxicity: 0.7 });
  assert.equal(engine.calls.length, 2);
});

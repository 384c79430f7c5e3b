// A planner asks as many questions as it likes, and the writer gets all the answers to its own topic.
import { all, Flock, flockType } from "flock-agents";
import { z } from "zod";
import { modelOrFake } from "./model.js";

const Topic = flockType("Topic", z.object({ title: z.string() }));
const Question = flockType("Question", z.object({ text: z.string() }));
const Finding = flockType("Finding", z.object({ answer: z.string() }));
const Essay = flockType("Essay", z.object({ text: z.string() }));

const flock = new Flock(modelOrFake());
flock
  .agent("planner")
  .consumes(Topic)
  .publishes(Question, { fanOut: { min: 2, max: 5 } });
flock.agent("researcher").consumes(Question).publishes(Finding);
// Nothing counts the questions: the writer runs when no more Findings can come for a Topic.
flock.agent("writer").consumes(Topic, all(Finding)).publishes(Essay);

const titles = ["Why is the sky blue?", "How do bees find their way?"];
const results = await Promise.all(titles.map((title) => flock.run(Topic, { title })));
for (const [index, result] of results.entries()) {
  console.log(`${titles[index]} (${result.get(Finding).length} findings)`);
  for (const { text } of result.get(Essay)) console.log(`  ${text}`);
}

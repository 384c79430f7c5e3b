// What `Context.similar` costs beside the embedding model, whose place a table of vectors takes.
import assert from "node:assert/strict";
import { join } from "node:path";
import { z } from "zod";
import { Context, Flock, flockType } from "../../../dist/index.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { caseOptions, median, report } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { liveBytes } from "../harness/heap.js";

const options = caseOptions({ texts: 10_000, dimensions: 1536, redacted: false, sqlite: false });
const Article = flockType("Article", z.object({ text: z.string() }));
const Question = flockType("Question", z.string());

const vectors = Array.from({ length: 100 }, (_, row) =>
  Array.from({ length: options.dimensions }, (_, column) => Math.sin(row * column + 1)),
);
let embedded = 0;
async function embed(texts) {
  embedded += texts.length;
  return vectors.slice(0, texts.length);
}

const provider = Context.similar({ embed, count: 5 });
const flock = new Flock({
  contextProvider: options.redacted ? Context.redacted({ provider }) : provider,
  store: options.sqlite ? sqliteStore(join(temporaryFolder(), "board.db")) : undefined,
});
const agent = flock.agent("reader").consumes(Question);
agent.handle((_, { context }) => assert.equal(context.length, 5));
const filler = "It is about a parcel that is late. ".repeat(6);
await flock.publishMany(
  Article,
  Array.from({ length: options.texts }, (_, index) => ({ text: `Article ${index}. ${filler}` })),
);

const before = liveBytes();
const times = [];
for (let run = 0; run < 6; run++) {
  const start = process.cpuUsage();
  await flock.invoke(agent, `Question ${run}`);
  const { user, system } = process.cpuUsage(start);
  times.push((user + system) / 1000);
}
const mebibytes = (liveBytes() - before) / 2 ** 20;
await flock.close();
report({ firstCpuMs: times[0], laterCpuMs: median(times.slice(1)), embedded, mebibytes });

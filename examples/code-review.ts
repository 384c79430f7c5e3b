// npm start [files or folders…]
// Two analysers read each file in parallel, a gate joins their findings, and a batch sums them up.
import { mkdir, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Flock } from "flock-agents";
import { htmlReport, progress } from "flock-agents/inspect";
import { readSources } from "./code-review/files.js";
import { printResult } from "./code-review/print.js";
import { review, summarize } from "./code-review/review.js";
import { BUG_RULES, check, RISK_RULES } from "./code-review/rules.js";
import { Bugs, Review, Risks, Source, Summary } from "./code-review/types.js";
import { chooseModel } from "./model.js";

const model = chooseModel();
// Two paid calls for each of our several hundred files would be a poor welcome.
const ownSource = fileURLToPath(new URL(model ? "../src/match" : "../src", import.meta.url));
const paths = process.argv.slice(2);
const sources = await readSources(paths.length > 0 ? paths : [ownSource]);
if (sources.length === 0) {
  console.error("There is nothing to review. Usage: npm start [files or folders…]");
  process.exit(1);
}

// Dollars per million tokens. Add your model's price to see what a review costs.
const prices = { "openai/gpt-4.1": { input: 2, output: 8, cachedInput: 0.5 } };
const flock = new Flock({ model, prices, concurrency: 8 });

// An agent without a handler runs on the model, which the schemas instruct.
const bugs = flock.agent("bugs").consumes(Source).publishes(Bugs);
const risks = flock.agent("risks").consumes(Source).publishes(Risks);
if (!model) {
  bugs.handle((source) => check(source, BUG_RULES));
  risks.handle((source) => check(source, RISK_RULES));
}

// The gate pairs each file with its own findings, in whatever order they arrive.
flock.agent("reviewer").consumes(Source, Bugs, Risks).publishes(Review).handle(review);

flock
  .agent("summarizer")
  .consumes(Review, { batch: { size: 50, timeout: "1m" } })
  .publishes(Summary)
  .handle(summarize);

console.log(
  model
    ? `The analysers are model agents on ${model}: ${2 * sources.length} calls, two for each file.`
    : "The analysers are rule-based handlers. Set OPENAI_API_KEY or ANTHROPIC_API_KEY to use a model.",
);
const stopProgress = progress(flock);
await flock.publishMany(Source, sources);
const report = await flock.runUntilIdle({ flush: true, throwOnError: false });
stopProgress();

await printResult(flock, report);
await mkdir(".flock", { recursive: true });
await writeFile(".flock/report.html", await htmlReport(flock, { title: "Code review" }));
console.log(`\nReport: ${resolve(".flock/report.html")}`);
if (report.totals.failures > 0) process.exitCode = 1;
await flock.close();

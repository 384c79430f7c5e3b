// npm start [files or folders…]
// Two analysers read each file in parallel, a reviewer joins their findings, and one summary gathers all reviews.
import { mkdir, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { all, Flock, optional, WorkflowError } from "flock-agents";
import { htmlReport, progress } from "flock-agents/inspect";
import { readSources } from "./code-review/files.js";
import { printResult } from "./code-review/print.js";
import { review, summarize } from "./code-review/review.js";
import { BUG_RULES, check, RISK_RULES } from "./code-review/rules.js";
import { Bugs, Project, Review, Risks, Source, Summary } from "./code-review/types.js";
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
const flock = new Flock({ model, prices, concurrency: 8, limits: { fanOut: sources.length } });

flock
  .agent("reader")
  .consumes(Project)
  .publishes(Source, { fanOut: sources.length })
  .handle(() => sources);

// An agent without a handler runs on the model, which the schemas instruct.
const bugs = flock.agent("bugs").consumes(Source).publishes(Bugs);
const risks = flock.agent("risks").consumes(Source).publishes(Risks);
if (!model) {
  bugs.handle((source) => check(source, BUG_RULES));
  risks.handle((source) => check(source, RISK_RULES));
}

// Each file gets its own findings, in whatever order they arrive. Asking for the errors too lets
// the reviewer and the summarizer go on when an analyser has failed.
flock
  .agent("reviewer")
  .consumes(Source, optional(Bugs), optional(Risks), all(WorkflowError))
  .publishes(Review)
  .handle(([source, bugs, risks]) => bugs && risks && review(source, bugs, risks));

flock
  .agent("summarizer")
  .consumes(Project, all(Review), all(WorkflowError))
  .publishes(Summary)
  .handle(([, reviews]) => summarize(reviews));

console.log(
  model
    ? `The analysers are model agents on ${model}: ${2 * sources.length} calls, two for each file.`
    : "The analysers are rule-based handlers. Set OPENAI_API_KEY or ANTHROPIC_API_KEY to use a model.",
);
const stopProgress = progress(flock);
await flock.publish(Project, { name: paths.join(" ") || "flock-agents", files: sources.length });
const report = await flock.runUntilIdle({ throwOnError: false });
stopProgress();

await printResult(flock, report, sources);
await mkdir(".flock", { recursive: true });
await writeFile(".flock/report.html", await htmlReport(flock, { title: "Code review" }));
console.log(`\nReport: ${resolve(".flock/report.html")}`);
if (report.totals.failures > 0) process.exitCode = 1;
await flock.close();

import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { runExample } from "./process.js";

const MADE_UP = "No API key is set, so the model's answers are made-up data.\n";

const PRINTS = {
  "first-agent": new RegExp(`^${MADE_UP}For (billing|shipping|account), urgency [1-5]: .+\n$`),
  "fan-out": new RegExp(`^${MADE_UP}([1-5]/5 .+\n){4}$`),
  "map-reduce": new RegExp(`^${MADE_UP}(.+\\? \\([2-5] findings\\)\n  .+\n){2}$`),
  routing:
    /^.+ → Refunded\. Your next month is free\. \(completed\)\n.+ → Refunded\. \(completed\)\n.+ → An engineer is on it\. \(completed\)\n$/,
  "tools-and-mcp": new RegExp(`^${MADE_UP}.*120 and 45 is 165`),
  gates: /^((.+) costs \d+ cents; \2 goes by (bike|van)\n){3}$/,
  "join-and-batch":
    /^Pickup \(size\): rug, kettle\nPickup \(flush\): lamp\nOrder 3 waits for: Payment\n$/,
  "feedback-loop": /\nDraft 4: It is a small boat\.\n$/,
  visibility:
    /^Payslip at payroll: ran\nPayslip at newsletter: hidden\nTransfer at newsletter: hidden\n$/,
  timers: /^3 readings, peak \d+ MiB\n/,
  approval: /^Order 1: refunded\nApprove .*48000.*\nOrder 2: declined\n$/,
  triage:
    /^((billing: .+card|tech: .+dashboard|shipping: .+parcel|account: .+password).+\n){4}Which team takes "What is a good wine.+\n.*expected one of "billing".*\n$/,
  restart: /^After the kill: 1, 2\nAfter the restart: 1, 2, 3, 4, 5\n$/,
  "unit-testing": /pass 2\n.*fail 0\n/,
  tracing:
    /^publish Upload, under one upload: .*\ninvoke_agent resize, under publish Upload: .*\ninvoke_agent archive, under invoke_agent resize: /,
};

test.each(Object.entries(PRINTS))("%s runs with no key", async (name, printed) => {
  const folder = mkdtempSync(join(tmpdir(), "flock-example-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const env = name === "tracing" ? { FLOCK_TRACE_FILE: join(folder, "traces.duckdb") } : {};
  expect(await runExample(name, { input: "n\n", env })).toMatch(printed);
});

test.each([
  [
    "first-agent",
    [{ answer: { team: "billing", urgency: 4, summary: "Charged twice." } }],
    "For billing, urgency 4: Charged twice.\n",
  ],
  [
    "tools-and-mcp",
    [{ calls: [{ name: "stock", input: { warehouse: "north" } }] }, { answer: { text: "165" } }],
    "165\n",
  ],
])("%s runs on a model when a key is set", async (name, script, printed) => {
  const { url } = await fakeProvider(script);
  const env = { OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${url}/v1` };
  expect(await runExample(name, { env })).toBe(`Model: openai/gpt-4.1\n${printed}`);
});

test("every example is listed, and tested here or in a file of its own", () => {
  const names = readdirSync("examples").filter(
    (file) => file.endsWith(".ts") && file !== "model.ts",
  );
  const index = readFileSync("examples/README.md", "utf8");
  expect(names.filter((file) => !index.includes(`(${file})`))).toEqual([]);
  expect(names.map((file) => file.slice(0, -3)).filter((name) => !(name in PRINTS))).toEqual([
    "code-review",
    "postgres-workers",
  ]);
});

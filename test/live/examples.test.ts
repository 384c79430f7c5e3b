import { expect, test } from "vitest";
import { runExample } from "../examples/process.js";

const { OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;

test.skipIf(!OPENAI_API_KEY && !ANTHROPIC_API_KEY).each([
  ["first-agent", /For billing/],
  ["fan-out", /([1-5]\/5 .+\n){4}/],
  ["tools-and-mcp", /165/],
])("the example %s runs on a live model", async (name, printed) => {
  expect(await runExample(name, { env: { OPENAI_API_KEY, ANTHROPIC_API_KEY } })).toMatch(printed);
});

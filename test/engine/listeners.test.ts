import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { makeTool, Question, setup } from "./setup.js";

it("gives no listener warning when many calls and tools share a signal", async () => {
  const warnings = [];
  const note = (warning) => warnings.push(warning.message);
  process.on("warning", note);
  onTestFinished(() => void process.off("warning", note));

  const calls = Array(15).fill({ name: "wait", input: {} });
  const { flock, agent, requests } = await setup("chat", ({ results }, number) => {
    if (number === 0) return { status: 429, headers: { "retry-after-ms": "20" } };
    return results.length > 0 ? { answer: { n: 1 } } : { calls };
  });
  agent.withTools(makeTool("wait", (_, { signal }) => sleep(5, "done", { signal })));
  agent.bestOf(15, () => 1);
  const { signal } = new AbortController();
  await flock.run(Question, { text: "?" }, { signal });

  expect(requests.at(-1).results).toEqual(Array(15).fill("done"));
  expect(warnings.filter((text) => /listeners/.test(text))).toEqual([]);
});

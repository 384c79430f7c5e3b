import { Flock, flockType } from "flock-agents";
import { htmlReport, metricsText, progress } from "flock-agents/inspect";
import { expect, it, onTestFinished } from "vitest";
import { z } from "zod";

const Job = flockType("Job", z.object({}));

it("shows estimates in metrics, progress and the report, once for a dead letter that is retried", async () => {
  const engine = {
    async evaluate({ reserve }) {
      const call = { model: "acme/m", estimateInputTokens: () => 1000, maxOutputTokens: 500 };
      (await reserve(call)).settle({ outputTokens: 100, incomplete: true });
      throw new Error("The stream was cut.");
    },
  };
  const flock = new Flock({ engine, prices: { "acme/m": { input: 1000, output: 1000 } } });
  onTestFinished(() => flock.close());
  flock
    .agent("a")
    .consumes(Job)
    .publishes(flockType("Done", z.object({})));
  const lines = [];
  const stop = progress(flock, { stream: { write: (line) => lines.push(line) } });
  await metricsText(flock);

  await flock.publish(Job, {});
  await flock.runUntilIdle({ throwOnError: false });
  await flock.retry((await flock.deadLetters())[0].runId);
  await flock.runUntilIdle({ throwOnError: false });
  stop();

  expect(lines.at(-1)).toContain("~3,000 tokens, ~$3.00");
  const [, data] = /id="data">(.*?)<\/script>/s.exec(await htmlReport(flock));
  expect(JSON.parse(data).runs[0].usage).toEqual({
    input: 2000,
    output: 1000,
    usd: 3,
    isEstimate: true,
  });
  expect((await metricsText(flock)).split("\n")).toEqual(
    expect.arrayContaining([
      'flock_tokens_total{agent="a",direction="output"} 200',
      'flock_estimated_tokens_total{agent="a",direction="input"} 2000',
      'flock_estimated_tokens_total{agent="a",direction="output"} 800',
      'flock_estimated_cost_usd_total{agent="a"} 2.8',
    ]),
  );
});

import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { Answer, KEY, Question, setup, testFlock } from "./setup.js";

const questions = (length) => Array.from({ length }, (_, index) => ({ text: `${index}` }));

it.each([
  ["with", { "retry-after-ms": "100" }],
  ["without", {}],
])(
  "1,000 runs finish on a server that admits 20 at a time, %s Retry-After",
  { timeout: 120_000 },
  async (_, headers) => {
    let active = 0;
    const { url, requests } = await fakeProvider(async () => {
      if (active >= 20) return { status: 429, headers };
      active++;
      await sleep(30);
      active--;
      return { answer: { n: 1 } };
    });
    vi.stubEnv("OPENAI_BASE_URL", url);
    vi.stubEnv("OPENAI_API_KEY", KEY);
    const { flock } = testFlock();
    flock.agent("small").consumes(Question).publishes(Answer).model("openai/small");
    flock.agent("large").consumes(Question).publishes(Answer).model("openai/large");

    await flock.publishMany(Question, questions(500));
    await flock.runUntilIdle();

    expect(await flock.store.getByType(Answer)).toHaveLength(1000);
    // The first 256 go out before any is refused.
    expect(requests.length).toBeGreaterThan(1000);
    expect(requests.length).toBeLessThan(1500);
  },
);

it("speeds up again when the refusals stop", async () => {
  let active = 0;
  let most = 0;
  const { flock, ask } = await setup("chat", async (_, number) => {
    if (number === 0) return { status: 429, headers: { "retry-after-ms": "1" } };
    most = Math.max(most, ++active);
    await sleep(50);
    active--;
    return { answer: { n: 1 } };
  });
  await ask();
  await flock.publishMany(Question, questions(100));
  await flock.runUntilIdle();
  expect(most).toBeGreaterThan(4);
});

it("fails every run, in few requests, when the provider refuses all", async () => {
  const { flock, requests } = await setup("chat", [
    { status: 429, headers: { "retry-after-ms": "20" } },
  ]);
  await flock.publishMany(Question, questions(50));
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect(failures.map(({ error }) => error.reason)).toEqual(Array(50).fill("rate_limit"));
  expect(requests.length).toBeLessThan(50 * 5);
});

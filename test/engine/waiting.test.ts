import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { chat } from "./fake/chat.js";
import { frame } from "./fake/server.js";
import { Answer, asker, failure, Question, testFlock } from "./setup.js";

// The clock here jumps from timer to timer, so the server is a `fetch` with no socket.
beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"], now: Date.UTC(2030, 0, 1) });
  vi.setTimerTickMode("nextTimerAsync");
});
afterEach(() => vi.useRealTimers());

const EVENTS = chat.events(chat.reply({ text: '{"n":1}' }, 0), {}).map(frame);
const [USAGE, DONE] = EVENTS.splice(-2);
const answer = () => new Response(EVENTS.join("") + USAGE + DONE);
const refusal =
  (status, headers = {}) =>
  () =>
    new Response("{}", { status, headers });

/** A stream of text and pauses in milliseconds, which never closes. */
const drip =
  (...steps) =>
  () => {
    const pull = async (stream) => {
      while (typeof steps[0] === "number")
        await new Promise((wake) => setTimeout(wake, steps.shift()));
      if (steps.length > 0) stream.enqueue(Buffer.from(steps.shift()));
    };
    return new Response(new ReadableStream({ pull }));
  };

/** A flock on a provider that gives these responses, of which the last repeats; `times` notes each request. */
function serve(...responses) {
  const times = [];
  const start = Date.now();
  vi.stubEnv("GROQ_API_KEY", "none");
  vi.stubGlobal("fetch", async () =>
    (responses[times.push(Date.now() - start) - 1] ?? responses.at(-1))(),
  );
  return { times, flock: testFlock({ model: "groq/m" }).flock, elapsed: () => Date.now() - start };
}

it.each([
  [{ "retry-after": "7.5" }, 7500],
  [{ "retry-after-ms": "700", "retry-after": "100" }, 700],
  [{ "retry-after": "Tue, 01 Jan 2030 00:01:30 GMT" }, 90_000],
])("waits as long as %j says", async (headers, wait) => {
  const { flock, times } = serve(refusal(429, headers), answer);
  await asker(flock)();
  expect(times).toEqual([0, wait]);
});

it.each([429, 500])("doubles its wait after each %i, with jitter", async (status) => {
  const { flock, times } = serve(refusal(status));
  expect(await failure(asker(flock)())).toMatchObject({ status });
  const shares = times.slice(1).map((time, index) => (time - times[index]) / (500 * 2 ** index));
  expect(shares.map((share) => share > 0.49 && share < 1.01)).toEqual([true, true, true, true]);
  expect(new Set(shares).size).toBeGreaterThan(1);
});

it("holds back the provider's other models for one run's Retry-After", async () => {
  const { flock, times } = serve(refusal(429, { "retry-after": "30" }), answer);
  const ask = (name) => asker(flock, name, `groq/${name}`, { maxRetries: 0 })();
  await expect(ask("first")).rejects.toMatchObject({ reason: "rate_limit" });
  await ask("second");
  expect(times).toEqual([0, 30_000]);
});

it.each([429, 500])(
  "lets a run time out while it waits after a %i, leaving no timer",
  async (status) => {
    const { flock, times, elapsed } = serve(refusal(status, { "retry-after": "100" }));
    // Were the run's timer set while the SDK loads, the clock would jump to it.
    await failure(asker(flock, "first", "groq/m", { maxRetries: 0 })());
    const agent = flock.agent("solver").consumes(Question).publishes(Answer).timeout("1s");
    await expect(flock.invoke(agent, { text: "?" })).rejects.toMatchObject({ code: "timeout" });
    await vi.runAllTimersAsync();
    expect([times.length, elapsed()]).toEqual([status === 429 ? 1 : 2, 1000]);
  },
);

it("takes keep-alive lines for life, and does not wait for a finished stream to close", async () => {
  const beats = Array(10).fill([200_000, ": processing\n\n"]).flat();
  const { flock, times, elapsed } = serve(drip(...beats, ...EVENTS, USAGE, DONE));
  expect(await asker(flock)()).toEqual({ n: 1 });
  expect([times.length, elapsed()]).toEqual([1, 2_001_000]);
});

it("takes [DONE] for the end of a stream that gives no reason and stays open", async () => {
  const { flock, times, elapsed } = serve(drip(...EVENTS.slice(0, -1), DONE));
  expect(await asker(flock)()).toEqual({ n: 1 });
  expect([times.length, elapsed()]).toEqual([1, 1000]);
});

it("waits for usage that comes late", async () => {
  const { flock } = serve(drip(...EVENTS, 3000, USAGE, DONE));
  flock.agent("solver").consumes(Question).publishes(Answer);
  expect((await flock.run(Question, { text: "?" })).usage).toMatchObject({ outputTokens: 20 });
});

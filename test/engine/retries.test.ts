import { ModelRequestError } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import { Answer, APIS, failure, Question, setup, shown } from "./setup.js";

const GOOD = { answer: { n: 123456789 } };
const SOON = { "retry-after-ms": "1" };

describe.each(APIS)("on %s", (api) => {
  it("transient statuses are retried", async () => {
    const script = [...[408, 429, 500, 529].map((status) => ({ status, headers: SOON })), GOOD];
    const { ask, requests } = await setup(api, script);
    expect(await ask()).toEqual(GOOD.answer);
    expect(requests).toHaveLength(5);
  });

  it.each([429, 500])("retries of status %i come to an end", async (status) => {
    const { ask, requests } = await setup(api, [{ status, headers: SOON }], {
      settings: { maxRetries: 2 },
    });
    const error = await failure(ask());
    expect(error).toBeInstanceOf(ModelRequestError);
    expect(error).toMatchObject({ code: "model_request", status, retryable: true });
    expect(requests).toHaveLength(3);
  });

  it.each([
    ["key", 401, { message: "Bad key." }],
    ["key", 403, { message: "Not allowed." }],
    ["bad_request", 400, { message: "Malformed." }],
    ["bad_request", 429, { message: "Request too large for this model's tokens per minute." }],
    ["quota", 402, { message: "No credit." }],
    ["quota", 429, { type: "insufficient_quota", message: "Pay." }],
    ["quota", 429, { code: "project_spend_limit_exceeded", message: "Pay." }],
    [
      "quota",
      429,
      {
        type: "rate_limit_error",
        message: "Cap.",
        details: { error_code: "enforced_spend_limit_reached" },
      },
    ],
  ])("a %s error (%i) is not retried, not even by the agent", async (reason, status, error) => {
    const { agent, ask, requests } = await setup(api, [{ status, error }]);
    agent.retry({ attempts: 3 });
    expect(await failure(ask())).toMatchObject({ reason, status, retryable: false });
    expect(requests).toHaveLength(1);
  });

  it("a stream that is cut, reset or overloaded is asked for again", async () => {
    // Side by side, since each waits out a backoff.
    const runs = ["cut", "reset", "overloaded"].map(async (fault) => {
      const { ask, chunks } = await setup(api, [{ answer: { n: 999999999 }, fault }, GOOD]);
      expect(await ask(), fault).toEqual(GOOD.answer);
      expect(shown(chunks), fault).toBe('{"n":123456789}');
      if (fault !== "reset")
        expect(chunks, fault).toContainEqual({ type: "discard", reason: "retry", candidate: 0 });
    });
    await Promise.all(runs);
  });

  it("an error inside a stream is told from a cut", async () => {
    const settings = { maxRetries: 0 };
    const { ask } = await setup(api, [{ ...GOOD, fault: "overloaded" }], { settings });
    expect(await failure(ask())).toMatchObject({
      reason: "server",
      message: expect.stringContaining("Overloaded"),
    });
  });

  it("a stalled stream is given up", async () => {
    const settings = { idleTimeout: 200, maxRetries: 0 };
    const { ask, chunks } = await setup(api, [{ ...GOOD, fault: "stall" }], { settings });
    await expect(ask()).rejects.toThrow("silent for 200 ms");
    expect(shown(chunks)).toBe("");
  });

  it("cancelling a run aborts its request", async () => {
    const { flock, requests, chunks } = await setup(api, [{ ...GOOD, fault: "stall" }]);
    const { correlationId } = await flock.publish(Question, { text: "?" });
    await vi.waitUntil(() => chunks.length > 0, 20_000);
    await flock.cancel(correlationId);
    await requests[0].closed;
    await flock.runUntilIdle({ throwOnError: false });
    expect(requests).toHaveLength(1);
    expect(await flock.store.getByType(Answer)).toEqual([]);
  });
});

it.each([
  [{ status: 429, headers: { "retry-after": "3600" } }, { retryAfter: 3_600_000 }],
  [{ status: 500, headers: { "x-should-retry": "false" } }, { retryable: false }],
  [{ raw: '{"error":{"code":402,"message":"No credit."}}' }, { reason: "quota" }],
  [{ raw: "<html>Welcome</html>" }, { message: expect.stringContaining("Check the base URL") }],
])("fails at once on %j", async (turn, expected) => {
  const { ask, requests } = await setup("chat", [turn]);
  expect(await failure(ask())).toMatchObject(expected);
  expect(requests).toHaveLength(1);
});

it("says what was wrong with a connection", async () => {
  const fetch = () =>
    Promise.reject(new TypeError("fetch failed", { cause: new Error("ECONNREFUSED") }));
  const { ask } = await setup("chat", [], { settings: { fetch, maxRetries: 0 } });
  expect(await failure(ask())).toMatchObject({
    reason: "connection",
    message: expect.stringContaining("ECONNREFUSED"),
  });
});

it("gives up on a server that never sends headers", async () => {
  const settings = { idleTimeout: 100, maxRetries: 0 };
  const { ask } = await setup("responses", () => new Promise(() => {}), { settings });
  await expect(ask()).rejects.toThrow("idleTimeout");
});

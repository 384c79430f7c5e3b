import { setTimeout } from "node:timers/promises";
import { BudgetError, tool, vote } from "flock-agents";
import { cassette } from "flock-agents/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { fakeProvider } from "../engine/fake/server.js";
import { APIS, engineFor, failure } from "../engine/setup.js";
import { scratchPaths } from "../store/scratch.js";
import { routerOn, Team, Ticket } from "./setup.js";

const newPath = scratchPaths();

const VOTERS = {
  b: () => ({ choice: "billing" }),
  t: () => ({ choice: "tech" }),
  u: () => ({ choice: "unsure" }),
  "!": () => Promise.reject(new Error("offline")),
  "?": () => ({ choice: "sales" }),
  "-": () => undefined,
};
const voters = (letters) => [...letters].map((letter) => ({ evaluate: VOTERS[letter] }));

test.each([
  ["bbt", {}, "billing", 2 / 3],
  ["tbb", { rule: "majority" }, "billing", 2 / 3],
  ["bt", {}, "unsure"],
  ["bbtt", {}, "unsure"],
  ["bbtu", {}, "unsure"],
  ["buu", {}, "unsure"],
  ["bt!", {}, "unsure"],
  ["t!?-", {}, "tech", 1 / 4],
  ["t!!", { quorum: 2 }, "unsure"],
  ["bbb", { rule: "unanimous" }, "billing", 1],
  ["bbt", { rule: "unanimous" }, "unsure"],
  ["bbu", { rule: "unanimous" }, "unsure"],
  ["bb!", { rule: "unanimous" }, "billing", 2 / 3],
  ["bb!", { rule: "unanimous", quorum: 3 }, "unsure"],
])("the votes %s under %j give %s", async (letters, options, choice, confidence = undefined) => {
  const { route } = routerOn(vote(voters(letters), options));
  expect(await route("?")).toEqual({ choice, confidence, reason: expect.any(String) });
});

test("a failed voter is logged and shows in the reason; if all fail, so does the run", async () => {
  const { route, logs } = routerOn(vote(voters("bb!t")));
  expect((await route("?")).reason).toBe('Votes: 2 for "billing", 1 for "tech"; 1 failed.');
  expect(logs.map(([, message]) => message)).toEqual([
    expect.stringContaining("Voter 3 of 4 failed, so it has no vote: offline"),
  ]);
  await expect(routerOn(vote(voters("!?"))).route("?")).rejects.toThrow("offline");
});

test("a spent budget fails the run, and does not leave the choice to the cheap voters", async () => {
  const costly = {
    evaluate: ({ reserve }) => reserve({ model: "a/b", estimateInputTokens: () => 100 }),
  };
  const { route } = routerOn(vote([...voters("bb"), costly]), { budget: { tokens: 10 } });
  expect(await failure(route("?"))).toBeInstanceOf(BudgetError);
});

test("voters are asked at once, and all usage counts, that of a failed voter too", async () => {
  let arrived = 0;
  let open = null;
  const allArrived = new Promise((resolve) => (open = resolve));
  const { url } = await fakeProvider(async ({ path }) => {
    if (++arrived === 3) open();
    await allArrived;
    return { answer: { choice: path.endsWith("messages") ? "sales" : "tech" } };
  });
  const engines = APIS.map((api) => engineFor(api, url, { maxRepairs: 0 }));
  const { flock } = routerOn(vote(engines));
  const chunks = [];
  flock.on("run:chunk", ({ chunk }) => chunks.push(chunk));
  const { usage, artifacts } = await flock.run(Ticket, { text: "?" });
  expect(artifacts.at(-1).payload).toMatchObject({ choice: "tech", confidence: 2 / 3 });
  expect(chunks).toEqual([]);

  let alone = 0;
  for (const engine of engines) {
    const single = routerOn(engine).flock;
    await single.publish(Ticket, { text: "?" });
    alone += (await single.runUntilIdle({ throwOnError: false })).usage.inputTokens;
  }
  expect(alone).toBeGreaterThan(0);
  expect(usage).toMatchObject({ calls: 3, inputTokens: alone });
});

test.each([
  [() => vote([]), /one or more engines/],
  [() => vote(["openai/gpt-4.1"]), /one or more engines/],
  [() => vote(voters("b"), { rule: "majorty" }), /Did you mean "majority"/],
  [() => vote(voters("bb"), { quorum: 3 }), /there are 2 voters/],
])("%s is refused", (mistake, message) => {
  expect(mistake).toThrow(message);
});

test("each voter has its own steps, so equal names neither clash nor swap after a retry", async () => {
  const worked = [];
  let isDown = true;
  const voter = (key, delay) => ({
    async evaluate({ step }) {
      // The voters start their steps in another order the second time.
      await setTimeout(isDown ? delay : 20 - delay);
      const choice = await step("decide", () => setTimeout(30, worked.push(key) && key));
      if (isDown || choice !== key) throw new Error("down");
      return { choice };
    },
  });
  const { flock, router } = routerOn(
    vote([voter("tech", 0), voter("billing", 10), voter("tech", 20)]),
  );
  const backoff = () => {
    isDown = false;
    return 1;
  };
  router.retry({ attempts: 2, backoff });
  const { artifacts } = await flock.run(Ticket, { text: "?" });
  expect(artifacts.at(-1).payload.reason).toBe('Votes: 2 for "tech", 1 for "billing".');
  expect(worked.sort()).toEqual(["billing", "tech", "tech"]);
});

test("voters that call one tool each wait for their own approval", async () => {
  const { url } = await fakeProvider(({ body }) =>
    body.messages.some(({ role }) => role === "tool")
      ? { answer: { choice: "tech" } }
      : { calls: [{ name: "lookup", input: {} }] },
  );
  const callIds = [];
  const execute = (_, { callId }) => callIds.push(callId);
  const { flock, router } = routerOn(vote([engineFor("chat", url), engineFor("chat", url)]));
  router.withTools(
    tool({ name: "lookup", description: "?", input: z.object({}), execute, needsApproval: true }),
  );
  expect((await flock.run(Ticket, { text: "?" })).status).toBe("waiting");
  const requests = await flock.requests();
  expect([requests.length, callIds.length]).toEqual([2, 0]);
  for (const { id } of requests) await flock.respond(id, { approved: true });
  await flock.runUntilIdle();
  expect(await flock.store.getByType(Team)).toMatchObject([{ choice: "tech", confidence: 1 }]);
  expect([callIds.length, new Set(callIds).size]).toEqual([2, 2]);
});

test("voters that share a cassette file each replay their own vote", async () => {
  const path = newPath();
  const route = (letters, mode) => {
    const [first, ...rest] = voters(letters).map((voter) => cassette(path, voter, { mode }));
    return routerOn(vote([vote([first]), ...rest])).route("?");
  };

  const recorded = await route("bbt", "auto");

  expect(recorded.reason).toBe('Votes: 2 for "billing", 1 for "tech".');
  expect(await route("!!!", "replay")).toEqual(recorded);
});

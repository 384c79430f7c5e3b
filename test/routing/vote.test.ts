import { BudgetError, vote } from "flock-agents";
import { expect, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { APIS, engineFor, failure } from "../engine/setup.js";
import { routerOn, Ticket } from "./setup.js";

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

import { Context, choice, flockType, media, nearest, openaiEmbed } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, KEY, testFlock } from "../engine/setup.js";
import { fakeEmbeddings, vectorOf, wordEmbed } from "./fake-embeddings.js";
import { routerOn, Team, Ticket } from "./setup.js";

test.each([
  ["refund", { choice: "billing", confidence: 1 }],
  ["crash crash crash refund", { choice: "tech", confidence: 0.948683 }],
  ["crash parcel parcel", { choice: "unsure", reason: expect.stringContaining("below the floor") }],
  ["crash refund", { choice: "unsure", reason: expect.stringContaining("as close") }],
])("%j becomes %j", async (text, expected) => {
  const { route } = routerOn(nearest({ embed: wordEmbed().embed, floor: 0.5 }));
  expect(await route(text)).toMatchObject(expected);
});

test("without a floor, a weak match counts and a vector of zeros does not", async () => {
  const { flock, route } = routerOn(nearest({ embed: wordEmbed().embed }));
  expect((await route("crash parcel parcel")).choice).toBe("tech");
  const Single = choice("Single", { billing: "refund" });
  const agent = flock.agent("one").consumes(Ticket).publishes(Single);
  agent.withEngine(nearest({ embed: wordEmbed().embed }));
  expect((await flock.invoke(agent, { text: "hello" })).choice).toBe("unsure");
});

test("the descriptions are embedded once, also for runs that start together", async () => {
  const { embed, calls } = wordEmbed();
  const { route } = routerOn(nearest({ embed }));
  await Promise.all(["refund 1", "refund 2", "crash 3"].map(route));
  await route("crash 4");
  expect(calls.filter((texts) => texts.length > 1)).toEqual([Object.values(Team.options)]);
  expect(calls).toHaveLength(5);
});

test("it embeds the strings of the input after redaction, without names, numbers and media", async () => {
  const Mail = flockType(
    "Mail",
    z.object({
      subject: z.string(),
      size: z.number(),
      parts: z.array(z.object({ body: z.string(), password: z.string() })),
      photo: media.image(),
    }),
  );
  const { embed, calls } = wordEmbed();
  const { flock } = testFlock({ contextProvider: Context.redacted() });
  const agent = flock.agent("a").consumes(Mail).publishes(Team).withEngine(nearest({ embed }));
  const parts = [{ body: "refund", password: "hunter2" }];
  await flock.invoke(agent, { subject: "Hi", size: 3, parts, photo: "https://example.com/a.png" });
  expect(calls[0]).toEqual(["Hi\nrefund\n[REDACTED]"]);
});

test("text() chooses what is embedded, and a long text is cut between characters", async () => {
  const { embed, calls } = wordEmbed();
  const { route } = routerOn(nearest({ embed, text: ({ text }) => text.split("|")[1] }));
  expect((await route("refund|crash")).choice).toBe("tech");
  expect((await route("refund")).choice).toBe("unsure");
  await route(`|a${"😀".repeat(5000)}`);
  expect(calls.at(-1)).toEqual([`a${"😀".repeat(1999)}`]);
});

test("an input without text is unsure, with no call", async () => {
  const { embed, calls } = wordEmbed();
  const { route } = routerOn(nearest({ embed }));
  for (const text of ["", " \n"]) expect((await route(text)).choice).toBe("unsure");
  expect(calls).toEqual([]);
});

test.each([
  [/embed function failed: offline/, () => Promise.reject(new Error("offline"))],
  [/not an array of vectors/, () => undefined],
  [/1 vectors for 2 texts/, () => [[1, 0, 0, 0]]],
  [/different sizes/, (texts) => texts.map(() => Array(texts.length).fill(1))],
  [/different sizes/, (texts) => texts.map((_, index) => Array(index + 1).fill(1))],
  [/holds NaN/, (texts) => texts.map(() => [1, Number.NaN])],
  [/in place of a vector/, (texts) => texts.map(() => [])],
])("a broken embed fails the run with %s, and a retry starts afresh", async (message, broken) => {
  let current = broken;
  const { flock } = routerOn(nearest({ embed: async (texts) => current(texts) }));
  expect((await failure(flock.run(Ticket, { text: "refund" }))).message).toMatch(message);
  expect(await flock.store.query({ type: Team })).toEqual([]);

  current = (texts) => texts.map(vectorOf);
  await flock.retry((await flock.deadLetters())[0].runId);
  await flock.runUntilIdle({ throwOnError: false });
  expect(await flock.store.query({ type: Team })).toMatchObject([
    { payload: { choice: "billing" } },
  ]);
});

test("the calls of openaiEmbed are priced, estimated where unreported, and stopped by a budget", async () => {
  const { url, requests } = await fakeEmbeddings(({ body: { input } }) =>
    input[0] === "uncounted crash" ? { body: { data: [{ embedding: [0, 1, 0, 0] }] } } : undefined,
  );
  const embed = openaiEmbed({ model: "small", baseURL: url, apiKey: KEY });
  const prices = { "openai/small": { input: 1000, output: 0 } };
  const { flock } = routerOn(nearest({ embed }), { prices });
  const { usage } = await flock.run(Ticket, { text: "refund" });
  expect(usage).toMatchObject({ calls: 2, inputTokens: 30, outputTokens: 0, usd: 0.03 });
  expect(usage.estimated).toBeUndefined();
  expect((await flock.run(Ticket, { text: "uncounted crash" })).usage.estimated).toMatchObject({
    inputTokens: 6,
    outputTokens: 0,
  });

  const error = await failure(flock.run(Ticket, { text: "crash" }, { budget: { tokens: 1 } }));
  expect(error.message).toMatch(/budget.tokens is 1/);
  expect(requests).toHaveLength(3);
});

test("mistakes are named", async () => {
  const { embed } = wordEmbed();
  expect(() => nearest({})).toThrow(/embed must be a function/);
  expect(() => nearest({ embed, floor: 25 })).toThrow(/floor must be a cosine from -1 to 1/);
  expect(() => nearest({ embed, threshold: 0.2 })).toThrow(/no option "threshold"/);
  const { flock, route } = routerOn(nearest({ embed, text: (input) => input }));
  await expect(route("a")).rejects.toThrow(/must return a string/);
  const agent = flock.agent("b").consumes(Team).publishes(Ticket).withEngine(nearest({ embed }));
  await expect(flock.invoke(agent, { choice: "tech" })).rejects.toThrow(/made by choice\(\)/);
});

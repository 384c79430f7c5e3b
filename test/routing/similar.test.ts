import { Context, flockType, openaiEmbed, Visibility } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { failure, KEY, testFlock } from "../engine/setup.js";
import { scratchPaths } from "../store/scratch.js";
import { fakeEmbeddings, vectorOf, wordEmbed } from "./fake-embeddings.js";

const newPath = scratchPaths();
const Article = flockType("Article", z.string());
const Question = flockType("Question", z.string());
const Found = flockType("Found", z.array(z.string()));

/** Adds an agent that answers with its context. */
function searcher(flock, provider, name = "searcher") {
  const agent = flock.agent(name).consumes(Question).publishes(Found).withContext(provider);
  agent.handle((_, { context }) => context.map(({ payload }) => payload));
  return Object.assign((text, options) => flock.invoke(agent, text, options), { agent });
}

async function setup(articles, options = {}, flockOptions = {}) {
  const { embed, calls } = wordEmbed();
  const { flock, logs } = testFlock(flockOptions);
  await flock.publishMany(Article, articles);
  const provider = Context.similar({ embed, ...options });
  return { flock, logs, calls, provider, search: searcher(flock, provider) };
}

const ARTICLES = ["refund crash", "parcel", "refund", "", "login", "refund crash crash"];
const numbered = (count) => Array.from({ length: count }, (_, index) => `parcel ${index}`);

test.each([
  [{ count: 1 }, ["refund"]],
  [{ count: 2 }, ["refund crash", "refund"]],
  [{ floor: 0.4 }, ["refund crash", "refund", "refund crash crash"]],
  [{ count: 1, filter: { limit: 2 } }, ["refund crash crash"]],
  [{ filter: { type: Found } }, []],
  [{ count: 1, text: (text, { type }) => (type === "Question" ? "login" : text) }, ["login"]],
])("with %j it chooses %j, oldest first", async (options, expected) => {
  expect(await (await setup(ARTICLES, options)).search("refund?")).toEqual(expected);
});

test("under the flock's limit it keeps the closest, and the input takes no place", async () => {
  const { flock } = await setup(ARTICLES, { count: 5 }, { limits: { contextArtifacts: 1 } });
  const { artifacts } = await flock.run(Question, "refund?");
  expect(artifacts.at(-1).payload).toEqual(["refund"]);
});

test("with several inputs, an artifact counts by the input that it is closest to", async () => {
  const { flock, provider } = await setup(ARTICLES, { count: 2 });
  const { agent } = searcher(flock, provider, "batch");
  agent.consumes(Found, { batch: { size: 2 } });
  expect(await flock.invoke(agent, [["parcel?"], ["login?"]])).toEqual(["parcel", "login"]);
});

test("nothing is embedded for an input without text, or an empty board", async () => {
  const full = await setup(ARTICLES);
  const empty = await setup([]);
  expect([await full.search(" "), await empty.search("refund")]).toEqual([[], []]);
  expect([...full.calls, ...empty.calls]).toEqual([]);
});

test("what the agent may not see is neither chosen nor embedded", async () => {
  const { flock, calls, search } = await setup(["parcel"], { count: 1 });
  for (const visibility of [
    Visibility.private(["other"]),
    Visibility.tenant("other"),
    Visibility.labelled(["secret"]),
    Visibility.after("1h"),
  ])
    await flock.publish(Article, "refund", { visibility });
  expect(await search("refund?")).toEqual(["parcel"]);
  expect(calls.flat()).toEqual(["refund?", "parcel"]);
});

test.each(["the flock", "the agent"])(
  "with a redactor on %s, embed gets no secret",
  async (where) => {
    const { embed, calls } = wordEmbed();
    const patterns = [/EMP-\d+/];
    const similar = Context.similar({
      embed,
      text: (text, { metadata }) => `${text} ${metadata?.owner ?? ""}`,
    });
    const onFlock = where === "the flock";
    const { flock } = testFlock(onFlock ? { contextProvider: Context.redacted({ patterns }) } : {});
    const search = searcher(
      flock,
      onFlock ? similar : Context.redacted({ patterns, provider: similar }),
    );
    await flock.publish(Article, "refund for EMP-1", { metadata: { owner: "EMP-2" } });
    expect(await search("refund for EMP-3?")).toEqual(["refund for [REDACTED]"]);
    expect(calls.flat()).toEqual(["refund for [REDACTED]?", "refund for [REDACTED] [REDACTED]"]);
  },
);

test("a tenant neither finds another's text, nor gets its vector for free", async () => {
  const { flock, calls, provider } = await setup([]);
  const found = {};
  for (const tenantId of ["a", "b"]) {
    const search = searcher(flock, provider, tenantId);
    search.agent.identity({ tenantId });
    const visibility = Visibility.tenant(tenantId);
    await flock.publishMany(Article, ["refund", `refund ${tenantId}`], { visibility });
    found[tenantId] = await search("refund?");
  }
  expect(found).toEqual({ a: ["refund", "refund a"], b: ["refund", "refund b"] });
  expect(calls.at(-1)).toEqual(["refund", "refund b"]);
});

test("callers of one agent are kept apart by a filter, and each key pays for its own vectors", async () => {
  const { url, requests } = await fakeEmbeddings();
  const embed = openaiEmbed({ model: "m", baseURL: url, apiKey: ({ user }) => `key-${user}` });
  const filter = ({ locals }) => ({ tags: [locals.user] });
  const { flock, search } = await setup([], { embed, filter });
  for (const user of ["a", "b"])
    await flock.publishMany(Article, ["refund", `refund ${user}`], { tags: [user] });
  for (const user of ["a", "b", "a"])
    expect(await search("refund?", { locals: { user } })).toEqual(["refund", `refund ${user}`]);
  expect(requests.map(({ headers, body }) => [headers.authorization, ...body.input])).toEqual([
    ["Bearer key-a", "refund?"],
    ["Bearer key-a", "refund", "refund a"],
    ["Bearer key-b", "refund?"],
    ["Bearer key-b", "refund", "refund b"],
  ]);
});

test("its calls count as the run's usage, and a budget stops them", async () => {
  const { url, requests } = await fakeEmbeddings();
  const embed = openaiEmbed({ model: "m", baseURL: url, apiKey: KEY });
  const { flock } = await setup(numbered(250), { embed, filter: { type: Article } });
  const error = await failure(flock.run(Question, "parcel?", { budget: { tokens: 1100 } }));
  expect(error.message).toMatch(/budget.tokens is 1100, of which 1010 is used/);
  expect((await flock.run(Question, "parcel?")).usage).toMatchObject({
    calls: 2,
    inputTokens: 1500,
  });
  expect(requests.map(({ body }) => body.input.length)).toEqual([1, 100, 100, 50]);
});

test("a board of 10,000 texts costs 100 batches once, however many runs start together", async () => {
  const { flock, calls, search } = await setup(["refund", ...numbered(9999)], { count: 1 });
  const found = await Promise.all([1, 2, 3].map(() => search("refund?")));
  expect(found).toEqual([["refund"], ["refund"], ["refund"]]);
  expect(calls.map(({ length }) => length)).toEqual([1, ...Array(100).fill(100)]);

  calls.length = 0;
  await flock.publish(Article, "login");
  expect(await search("login?")).toEqual(["login"]);
  expect(calls).toEqual([["login?"], ["login"]]);
});

test("past cacheBytes, each run embeds the excess again, and the result stays right", async () => {
  const cacheBytes = 200 * (400 + 4 * 4);
  const { calls, logs, search } = await setup(["refund", ...numbered(249)], {
    count: 1,
    cacheBytes,
  });
  await search("refund?");
  for (let run = 0; run < 2; run++) {
    calls.length = 0;
    expect(await search("refund?")).toEqual(["refund"]);
    expect(calls.flat().length).toBeGreaterThanOrEqual(51);
    expect(calls.flat().length).toBeLessThanOrEqual(52);
  }
  expect(logs.map(([, message]) => message)).toEqual([
    expect.stringContaining("room for 200 of the 250"),
  ]);
});

test.each(["fails", "is cancelled"])(
  "a run that waits for another's batch goes on if that one %s",
  async (end) => {
    let fail = null;
    const embedded = [];
    const embed = (texts) => {
      embedded.push(...texts);
      if (fail || texts[0] !== "refund") return Promise.resolve(texts.map(vectorOf));
      return new Promise((_, reject) => (fail = reject));
    };
    const { search } = await setup(["refund"], { embed });
    const controller = new AbortController();
    const first = failure(search("first", { signal: controller.signal }));
    await vi.waitFor(() => expect(fail).not.toBeNull(), 10_000);
    const second = search("second");
    await vi.waitFor(() => expect(embedded).toEqual(["first", "refund", "second"]), 10_000);
    if (end === "fails") fail(new Error("the first caller's problem"));
    else controller.abort();
    await first;
    expect(await second).toEqual(["refund"]);
  },
);

test.each([
  [{ embed: undefined }, /embed must be a function/],
  [{ count: 0 }, /count must be a whole number of 1 or more/],
  [{ floor: "high" }, /floor must be a cosine/],
  [{ filter: { typ: Article } }, /Did you mean "type"/],
])("%j is refused", (options, message) => {
  expect(() => Context.similar({ embed: wordEmbed().embed, ...options })).toThrow(message);
});

test("a payload that no longer fits its type is passed over, with one warning", async () => {
  const path = newPath();
  const old = testFlock({ store: sqliteStore(path) }).flock;
  const stale = await old.publish(flockType("Article", z.object({ body: z.string() })), {
    body: "refund",
  });
  await old.close();
  const { flock, search, logs } = await setup(["refund crash"], {}, { store: sqliteStore(path) });

  expect([await search("refund"), await search("crash")]).toEqual([
    ["refund crash"],
    ["refund crash"],
  ]);
  expect(logs).toEqual([expect.arrayContaining([expect.stringContaining(stale.id)])]);
  await flock.close();
});

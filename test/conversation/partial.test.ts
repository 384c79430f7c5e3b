import { choice, flockType, openaiCompatible, vote } from "flock-agents";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { fakeProvider, frame } from "../engine/fake/server.js";
import { APIS, engineFor, failure, KEY, Question, setup, testFlock } from "../engine/setup.js";
import { chat, collect, dataOf, Message, THREAD, textOf } from "./setup.js";

const PARTIAL = { partial: true };
const outputsOf = (events) => dataOf(events, "run:partial").map(({ output }) => output);
const ask = (flock, options = PARTIAL) => collect(flock.stream(Question, { text: "?" }, options));
const Essay = flockType("Essay", z.object({ title: z.string(), body: z.string() }));
const essay = { title: "Geese", body: 'They fly "south",\nin a V. '.repeat(8) };

/** A reply of Chat Completions that comes character by character. */
const slowly = (text) => ({
  events: [
    ...[...text].map((content) => ({ choices: [{ delta: { content } }] })),
    { choices: [{ delta: {}, finish_reason: "stop" }] },
    "[DONE]",
  ],
});

describe.each(APIS)("with %s", (api) => {
  test.each(["strict", "tool", "prompt"])(
    "snapshots grow to the answer in %s mode",
    async (outputMode) => {
      const { flock } = await setup(api, [{ answer: essay }], {
        type: Essay,
        settings: { outputMode },
      });
      const events = await ask(flock);
      const outputs = outputsOf(events);
      expect(outputs.at(-1)).toEqual(essay);
      const bodies = outputs.flatMap(({ body }) => body ?? []);
      expect(new Set(bodies).size).toBeGreaterThan(5);
      expect(bodies.filter((body) => !essay.body.startsWith(body))).toEqual([]);
      const types = events.map(({ type }) => type);
      expect(types.lastIndexOf("run:partial")).toBeLessThan(types.indexOf("run:completed"));
    },
  );
});

test("snapshots have the schema's shape, and no half of a date, an enum or an entry", async () => {
  const day = "2026-03-04T05:06:07.000Z";
  const Item = z.object({
    at: z.date(),
    kind: z.enum(["billing", "technical"]),
    note: z.string().optional(),
    counts: z.record(z.string(), z.bigint()),
    pair: z.tuple([z.string(), z.date()]),
  });
  const item = {
    at: day,
    kind: "technical",
    note: null,
    counts: [{ key: "apples", value: "12345" }],
    pair: { 0: "x", 1: day },
  };
  // Space in front moves the places at which snapshots are taken.
  const script = (_request, number) =>
    slowly(" ".repeat(number) + JSON.stringify({ value: [item] }));
  const type = flockType("Items", z.array(Item));
  const { flock } = await setup("chat", script, { type, settings: { outputMode: "strict" } });
  const seen = [];
  for (let run = 0; run < 15; run++) seen.push(...outputsOf(await ask(flock)));
  const distinct = (pick) => [...new Set(seen.map(([first = {}]) => pick(first)))];
  expect(distinct(({ at }) => at?.toISOString())).toEqual([undefined, day]);
  expect(distinct(({ kind }) => kind)).toEqual([undefined, "technical"]);
  expect(distinct(({ note }) => note)).toEqual([undefined]);
  expect(distinct(({ counts }) => counts && Object.entries(counts).join())).toEqual([
    undefined,
    "",
    "apples,12345",
  ]);
  expect(distinct(({ pair }) => pair?.[1]?.toISOString())).toEqual([undefined, day]);
});

test("all snapshots together are a fixed multiple of the reply", async () => {
  for (const length of [10_000, 100_000]) {
    const answer = { title: "", body: "x".repeat(length) };
    const { flock } = await setup("chat", [{ answer }], { type: Essay });
    const sizes = outputsOf(await ask(flock)).map(({ body = "" }) => body.length);
    expect(sizes.reduce((sum, size) => sum + size) / length).toBeLessThan(12.1);
    expect(sizes.length).toBeGreaterThan(40);
  }
});

test("a repair starts the snapshots again, and a reader's changes reach nobody", async () => {
  const script = [
    slowly('{"title":"Wrong one"}'),
    slowly(`\`\`\`json\n${JSON.stringify(essay)}\n\`\`\``),
  ];
  const { flock } = await setup("chat", script, { type: Essay });
  const titles = [];
  const published = [];
  for await (const { type, data } of flock.stream(Question, { text: "?" }, PARTIAL)) {
    if (type === "artifact:published") published.push(data.payload);
    if (type !== "run:partial") continue;
    titles.push(data.output.title);
    data.output.title = "changed";
  }
  expect(titles.join()).toMatch(/Wrong.*,Gee.*,Geese$/);
  expect([published.at(-1), titles.includes("changed")]).toEqual([essay, false]);
});

test("prose gives the text so far, and several outputs a list", async () => {
  const prose = await chat("chat", [slowly("Yes.")]);
  const texts = outputsOf(await collect(prose.flock.stream(Message, "?", PARTIAL)));
  expect(texts).toEqual(["Y", "Ye", "Yes", "Yes.", "Yes."]);

  const answer = { Essay: essay, Tag: ["a"] };
  const { flock, agent } = await setup("chat", [{ answer }], { type: Essay });
  agent.publishes(flockType("Tag", z.string()), { fanOut: 1 });
  const outputs = outputsOf(await ask(flock));
  expect(outputs).toContainEqual([{ title: "Geese", body: expect.any(String) }, undefined]);
  expect(outputs.at(-1)).toEqual([essay, ["a"]]);
});

test.each([
  [" <think>a < b</thin</think>\n Yes <think>", "a < b</thin", "Yes <think>"],
  ["<reasoning>Hm</think></reasoning>Yes", "Hm</think>", "Yes"],
  ["  <thing> <b>", "", "  <thing> <b>"],
  ["<thin", "", "<thin"],
])("prose %j streams as its thoughts and its answer", async (written, thoughts, answer) => {
  for (const turn of [slowly(written), { text: written }]) {
    const { flock } = await chat("chat", [turn]);
    const events = await collect(flock.stream(Message, "?", PARTIAL));
    expect([textOf(events, "reasoning"), textOf(events)]).toEqual([thoughts, answer]);
    expect(outputsOf(events).filter((output) => !answer.startsWith(output))).toEqual([]);
    expect(outputsOf(events).at(-1)).toBe(answer);
  }
});

test("only the stream that asks gets them", async () => {
  const { flock } = await setup("chat", [{ answer: essay }], { type: Essay });
  const shared = { idempotencyKey: "one" };
  const [asked, plain] = await Promise.all([
    ask(flock, { ...shared, ...PARTIAL }),
    ask(flock, shared),
  ]);
  expect([outputsOf(asked).length > 0, outputsOf(plain)]).toEqual([true, []]);
  expect((await failure(ask(flock, { partial: "yes" }))).message).toMatch(/true or false/);
  expect((await failure(flock.run(Question, { text: "?" }, PARTIAL))).message).toMatch(/partial/);
});

test("a follower that joins in the middle of a reply gets it from its start", async () => {
  const { readable, writable } = new TextEncoderStream();
  const model = writable.getWriter();
  const write = (content, finish_reason = null) =>
    model.write(frame({ choices: [{ delta: { content }, finish_reason }] }));
  const headers = { "content-type": "text/event-stream" };
  const fetch = async () => new Response(readable, { headers });
  const engine = openaiCompatible({
    baseURL: "http://127.0.0.1/v1",
    model: "m",
    apiKey: KEY,
    fetch,
  });
  const { flock } = testFlock({ engine });
  flock.agent("writer").consumes(Question).publishes(Essay);
  const begun = new Promise((resolve) => flock.on("run:chunk", resolve));
  await flock.publish(Question, { text: "?" }, THREAD);
  await write('{"title":"Geese","body":"They');
  await begun;

  const followers = [PARTIAL, {}].map((options) => collect(flock.follow("thread", options)));
  await write(" fly");
  await write('."}', "stop");
  await model.close();
  const [asked, plain] = (await Promise.all(followers)).map(outputsOf);
  expect([asked[0], asked.at(-1), plain]).toEqual([
    { title: "Geese", body: "They fly" },
    { title: "Geese", body: "They fly." },
    [],
  ]);
  expect(() => flock.follow("thread", { partial: 1 })).toThrow(/true or false/);
});

test("a vote's only snapshot is its outcome", async () => {
  const voter = async (choice) =>
    engineFor("chat", (await fakeProvider([{ answer: { choice } }])).url);
  const { flock } = testFlock({ engine: vote(await Promise.all(["a", "b", "a"].map(voter))) });
  flock
    .agent("judge")
    .consumes(Question)
    .publishes(choice("Pick", { a: "This", b: "That" }));
  expect(outputsOf(await ask(flock))).toMatchObject([{ choice: "a" }]);
});

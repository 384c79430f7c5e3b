import {
  flockType,
  ModelFilteredError,
  ModelInvalidReplyError,
  ModelRefusalError,
  ModelTruncatedError,
} from "flock-agents";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { chat } from "./fake/chat.js";
import { frame } from "./fake/server.js";
import { APIS, failure, refuse, setup, shown } from "./setup.js";

const BLOCKED = "Output blocked by content filtering policy";

describe.each(APIS)("on %s", (api) => {
  it.each(["strict", "tool"])(
    "an invalid reply goes back with its errors in %s mode",
    async (outputMode) => {
      const script = [
        { answer: { n: "one" }, thinking: true },
        { text: "{oops" },
        { answer: { n: 1 } },
      ];
      const { ask, requests, refusals, chunks } = await setup(api, script, {
        settings: { outputMode },
      });
      expect(await ask()).toEqual({ n: 1 });
      expect(JSON.stringify(requests[1].conversation.at(-1))).toContain(
        "n: Invalid input: expected number",
      );
      expect(JSON.stringify(requests[2].conversation.at(-1))).toContain("not valid JSON");
      expect(refusals).toEqual([]);
      expect(shown(chunks)).toBe('{"n":1}');
    },
  );

  it("repair ends after two tries", async () => {
    const { ask, requests } = await setup(api, [{ text: '{"n":"x"}' }]);
    const error = await failure(ask());
    expect(error).toBeInstanceOf(ModelInvalidReplyError);
    expect(error).toMatchObject({
      code: "model_invalid_reply",
      text: '{"n":"x"}',
      issues: [{ path: "n" }],
    });
    expect(requests).toHaveLength(3);
  });

  it.each([{ text: "" }, { thinking: true }])("the empty reply %j is repaired", async (turn) => {
    const { ask, refusals } = await setup(api, [turn, { answer: { n: 1 } }]);
    expect(await ask()).toEqual({ n: 1 });
    expect(refusals).toEqual([]);
  });

  describe.each([true, false])("with stream: %s", (stream) => {
    it.each(['{"n":', '{"n":1}', "\n".repeat(50)])(
      "a cut-off %j is never an answer",
      async (text) => {
        const { ask, requests } = await setup(api, [{ text, stop: "length" }], {
          settings: { stream },
        });
        const error = await failure(ask());
        expect(error).toBeInstanceOf(ModelTruncatedError);
        expect(error).toMatchObject({ code: "model_truncated", text });
        expect(requests).toHaveLength(1);
      },
    );

    it("a refusal carries the model's words", async () => {
      const text = "I can't help with that.";
      const { ask } = await setup(api, [{ text, stop: "refusal" }], { settings: { stream } });
      const error = await failure(ask());
      expect(error).toBeInstanceOf(ModelRefusalError);
      expect(error).toMatchObject({ code: "model_refusal", text });
    });

    it.each(["strict", "tool"])("the answer is streamed in %s mode", async (outputMode) => {
      const script = [{ text: "Here it comes.", answer: { n: 123456789 } }];
      const { ask, chunks } = await setup(api, script, { settings: { stream, outputMode } });
      expect(await ask()).toEqual({ n: 123456789 });
      expect(shown(chunks)).toBe('{"n":123456789}');
      expect(chunks.at(-1).text).toBe(stream ? "456789}" : '{"n":123456789}');
    });
  });
});

it.each([
  ["responses", { text: '{"n', stop: "filter" }, '{"n'],
  ["chat", { text: '{"n', stop: "filter" }, '{"n'],
  ["chat", { status: 400, error: { code: "content_filter", message: "Filtered." } }, "Filtered."],
  ["chat", { events: [{ choices: [{ finish_reason: "content_filter: RECITATION" }] }] }, ""],
  ["chat", { status: 403, error: { message: "No.", metadata: { flagged_input: "x" } } }, "No."],
  ["messages", refuse(BLOCKED), BLOCKED],
])("filtering on %s is an error of its own", async (api, turn, text) => {
  const error = await failure((await setup(api, [turn])).ask());
  expect(error).toBeInstanceOf(ModelFilteredError);
  expect(error).toMatchObject({ code: "model_filtered", text });
});

it.each(["model_length", "max_tokens"])(
  "a chat reply that ends with %s is cut off",
  async (why) => {
    const events = [{ choices: [{ delta: { content: '{"n":1}' }, finish_reason: why }] }];
    await expect((await setup("chat", [{ events }])).ask()).rejects.toThrow(ModelTruncatedError);
  },
);

it("reads the message of a whole reply that has an empty delta too", async () => {
  const choices = [{ message: { content: '{"n":1}' }, delta: { content: "" } }];
  const { ask } = await setup("chat", [{ raw: JSON.stringify({ choices }) }]);
  expect(await ask()).toEqual({ n: 1 });
});

it("passes over commentary", async () => {
  const { ask, chunks } = await setup("responses", [{ commentary: '{"n":1}', text: '{"n":2}' }]);
  expect(await ask()).toEqual({ n: 2 });
  expect(chunks.map(({ text }) => text)).toEqual(['{"n":2}']);
});

it("reads a stream that arrives a byte at a time", async () => {
  const events = chat.events(chat.reply({ text: '"é😀"' }, 0), {});
  const bytes = Buffer.from(`\ufeff${events.map(frame).join("").replaceAll("\n", "\r\n")}`);
  const fetch = async () =>
    new Response(ReadableStream.from([...bytes].map((byte) => Uint8Array.of(byte))));
  const { ask } = await setup("chat", [], {
    type: flockType("Text", z.string()),
    settings: { fetch },
  });
  expect(await ask()).toBe("é😀");
});

it("continues a paused turn", async () => {
  const { ask, requests } = await setup("messages", [
    { text: "Working.", stop: "pause" },
    { answer: { n: 1 } },
  ]);
  expect(await ask()).toEqual({ n: 1 });
  expect(requests[1].conversation.at(-1).role).toBe("assistant");
});

describe("a reply in an odd form", () => {
  const List = flockType(
    "List",
    z.object({ items: z.array(z.int()), note: z.string().optional() }),
  );
  const read = async (text, type = List) =>
    (await setup("chat", [{ text }], { type, settings: { maxRepairs: 0 } })).ask();

  it.each([
    ['<think>maybe {"items":[0]}</think>{"items":[1,2]}'],
    ['maybe {"items":[0]}\n</think>\n{"items":[1,2]}'],
    ['```json\n{"items":[1,2]}\n```'],
    ['<think>hm</think>\nSee [below]:\n```\n{"items":[1,2]}\n```\nDone {now}.'],
    ['Sure! {"items":[1,2]} Anything else?'],
    ['\ufeff{"items":[1,2]}'],
    ['{"items":"[1,2]"}'],
    ['"{\\"items\\":[1,2]}"'],
    ['{"$PARAMETER_NAME":{"items":[1,2]}}'],
  ])("is read: %j", async (text) => {
    expect(await read(text)).toEqual({ items: [1, 2] });
  });

  it.each(["<think>a</think>", "```json\n{}\n```", "[1,2]"])(
    "keeps %j inside a string",
    async (note) => {
      const json = JSON.stringify({ items: [], note });
      expect(await read(json)).toEqual({ items: [], note });
      expect(await read(`\`\`\`json\n${json}\n\`\`\``)).toEqual({ items: [], note });
    },
  );

  it("is read without its wrapper", async () => {
    expect(await read("[1,2]", flockType("Bare", z.array(z.int())))).toEqual([1, 2]);
  });

  it.each([
    ['{"items":[1,2'],
    ['{"draft":{"items":[1,2]},"items":[3'],
    ['<think>maybe {"items":[0]}'],
    ['{"items":"[1,"}'],
    ["null"],
  ])("is not mended: %j", async (text) => {
    await expect(read(text)).rejects.toMatchObject({ code: "model_invalid_reply", text });
  });
});

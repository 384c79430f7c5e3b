import { expect, it } from "vitest";
import { z } from "zod";
import { makeTool, setup } from "./setup.js";

const GOOD = { answer: { n: 1 } };

it.each([
  ["no index", [{ id: "a" }, { id: "b" }]],
  [
    "one index for all",
    [
      { index: 0, id: "a" },
      { index: 0, id: "b" },
    ],
  ],
  ["no ids", [{ index: 0 }, { index: 1 }]],
  ["neither", [{}, {}]],
])("tells apart streamed calls with %s, and replays their extra fields", async (_, heads) => {
  const extra_content = { google: { thought_signature: "signed" } };
  const events = heads.map((head, n) => ({
    choices: [
      {
        delta: {
          tool_calls: [
            { ...head, extra_content, function: { name: "echo", arguments: `{"n":${n}}` } },
          ],
        },
        finish_reason: n ? "stop" : null,
      },
    ],
  }));
  const { agent, ask, requests, refusals } = await setup("chat", [{ events }, GOOD]);
  agent.withTools(makeTool("echo", ({ n }) => n, z.object({ n: z.int() })));
  await ask();
  expect(requests[1].results).toEqual(["0", "1"]);
  expect(requests[1].conversation[1].tool_calls).toMatchObject([
    { extra_content },
    { extra_content },
  ]);
  expect(refusals).toEqual([]);
});

it("leaves out reasoning that cannot be replayed, and the ids that point to it", async () => {
  const output = [
    { type: "reasoning", id: "rs_0", summary: [] },
    { type: "function_call", id: "item_0_0_reasoned", call_id: "c", name: "look", arguments: "{}" },
  ];
  const { agent, ask, refusals } = await setup("responses", [
    { raw: JSON.stringify({ status: "completed", output }) },
    GOOD,
  ]);
  agent.withTools(makeTool("look", () => "seen"));
  expect(await ask()).toEqual({ n: 1 });
  expect(refusals).toEqual([]);
});

/** The assistant's message as it goes back, after a reply that was streamed as `deltas`. */
async function replayed(deltas) {
  const events = [...deltas.map((delta) => ({ choices: [{ delta }] })), "[DONE]"];
  const { agent, ask, requests } = await setup("chat", [{ events }, GOOD], {
    settings: { maxRetries: 0 },
  });
  agent.withTools(makeTool("look", () => "seen"));
  await ask();
  return requests[1].conversation[1];
}

const LOOK = { index: 0, id: "a", type: "function", function: { name: "look", arguments: "" } };

it.each([
  ["nulls", { index: null, id: null, type: null, extra_content: null }],
  ["a new id for each piece", { index: 0, id: "b" }],
])("joins the pieces of a call that come with %s", async (_, head) => {
  const pieces = [
    { ...LOOK, extra_content: "signed" },
    { ...head, function: { name: null, arguments: '{"a":1}' } },
    { ...head, function: null },
  ];
  const { tool_calls } = await replayed(pieces.map((piece) => ({ tool_calls: [piece] })));
  expect(tool_calls).toEqual([
    {
      id: "a",
      type: "function",
      extra_content: "signed",
      function: { name: "look", arguments: '{"a":1}' },
    },
  ]);
});

it("replays signed reasoning in whole blocks, and not what belongs to the stream", async () => {
  const text = { type: "reasoning.text", index: 0 };
  const sealed = { type: "reasoning.encrypted", index: 0, data: "x" };
  const details = [
    { ...text, text: "Let ", signature: "" },
    { ...text, text: "me see." },
    { ...text, signature: "one" },
    { ...text, index: 1, text: "Again.", signature: "two" },
    sealed,
    sealed,
  ];
  const message = await replayed([
    ...details.map((detail) => ({ reasoning_details: [detail], channel: "analysis", index: 0 })),
    { tool_calls: [LOOK] },
  ]);
  expect(Object.keys(message).sort()).toEqual([
    "content",
    "reasoning_details",
    "role",
    "tool_calls",
  ]);
  expect(message.reasoning_details).toEqual([
    { ...text, text: "Let me see.", signature: "one" },
    ...details.slice(3),
  ]);
});

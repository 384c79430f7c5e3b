import { tool } from "flock-agents";
import { expect, it } from "vitest";
import { z } from "zod";
import { setup } from "./setup.js";

const GOOD = { answer: { n: 1 } };
const make = (name, execute, input = z.object({})) =>
  tool({ name, description: "A tool.", input, execute });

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
  agent.withTools(make("echo", ({ n }) => n, z.object({ n: z.int() })));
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
  agent.withTools(make("look", () => "seen"));
  expect(await ask()).toEqual({ n: 1 });
  expect(refusals).toEqual([]);
});

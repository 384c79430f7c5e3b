import { openai } from "@ai-sdk/openai";
import { jsonSchema, tool } from "ai";
import { aiSdkTools } from "flock-agents/ai-sdk";
import { expect, it, vi } from "vitest";
import { z } from "zod";
import { z as z3 } from "zod/v3";
import { makeTool, Question, setup } from "../engine/setup.js";
import { GOOD } from "./setup.js";

/** Has a built-in engine's model call the tool once with each input. */
async function called(definition, inputs, options = {}) {
  const calls = inputs.map((input) => ({ name: "it", input }));
  const made = await setup("responses", [{ calls }, GOOD]);
  made.agent.withTools(...aiSdkTools({ it: tool(definition) }));
  await made.flock.run(Question, { text: "?" }, options);
  return { ...made, results: made.requests[1]?.results };
}

const CITY = { type: "object", properties: { city: { type: "string" } }, required: ["city"] };
const validate = (value) =>
  typeof value.city === "string"
    ? { success: true, value }
    : { success: false, error: new Error("city must be text") };

it.each([
  ["zod 4", z.object({ city: z.string() })],
  ["zod 3", z3.object({ city: z3.string() })],
  ["jsonSchema()", jsonSchema(CITY, { validate })],
])("describes and checks the arguments by a schema of %s", async (_, inputSchema) => {
  const execute = vi.fn(({ city }) => ({ city, degrees: 21 }));
  const definition = { description: "The weather.", inputSchema, execute };
  const { requests, results } = await called(definition, [{ city: "Oslo" }, { city: 5 }]);
  expect(requests[0].tools).toMatchObject([{ description: "The weather.", schema: CITY }]);
  expect(results).toEqual([
    '{"city":"Oslo","degrees":21}',
    expect.stringContaining("invalid arguments"),
  ]);
  expect(execute).toHaveBeenCalledTimes(1);
});

it("gives a tool the call's locals, id and signal", async () => {
  const execute = vi.fn();
  const locals = { user: "u1" };
  await called({ inputSchema: z.object({}), execute }, [{}], { locals });
  expect(execute).toHaveBeenCalledWith(
    {},
    {
      context: locals,
      experimental_context: locals,
      toolCallId: expect.stringMatching(/./),
      abortSignal: expect.any(AbortSignal),
      messages: [],
    },
  );
});

it("does not show the model locals that fail the contextSchema", async () => {
  const execute = vi.fn();
  const contextSchema = z.object({ token: z.number() });
  const { results } = await called({ inputSchema: z.object({}), contextSchema, execute }, [{}], {
    locals: { token: "secret" },
  });
  expect([results, execute.mock.calls]).toEqual([["Error: invalid context"], []]);
});

it("takes the last value of a generator", async () => {
  async function* execute() {
    yield "loading";
    yield "done";
  }
  expect((await called({ inputSchema: z.object({}), execute }, [{}])).results).toEqual(["done"]);
});

it("shows the model what toModelOutput makes, images included", async () => {
  const outputs = [
    { type: "text", value: "short" },
    { type: "error-json", value: { why: "no" } },
    { type: "content", value: [{ type: "image-data", mediaType: "image/png", data: "AAAA" }] },
    {
      type: "content",
      value: [{ type: "file", mediaType: "image/png", data: { type: "data", data: "BBBB" } }],
    },
  ];
  const definition = {
    inputSchema: z.object({ n: z.int() }),
    execute: ({ n }) => n,
    toModelOutput: ({ output }) => outputs[output],
  };
  const { results, requests } = await called(
    definition,
    outputs.map((_, n) => ({ n })),
  );
  expect(results.slice(0, 2)).toEqual(["short", 'Error: {"why":"no"}']);
  expect(requests[1].conversation.at(-1).content.flatMap((part) => part.image_url ?? [])).toEqual([
    "data:image/png;base64,AAAA",
    "data:image/png;base64,BBBB",
  ]);
});

it("waits for approval, but not of arguments that are invalid", async () => {
  const execute = vi.fn(() => "ok");
  const definition = {
    inputSchema: jsonSchema(CITY, { validate }),
    needsApproval: async ({ city }) => city !== "Oslo",
    execute,
  };
  const { flock, requests } = await called(definition, [
    { city: "Oslo" },
    { city: 5 },
    { city: "Rome" },
  ]);
  const open = await flock.requests();
  expect(open.map(({ tool }) => tool)).toEqual([{ name: "it", input: { city: "Rome" } }]);
  expect(execute).toHaveBeenCalledTimes(1);
  await flock.respond(open[0].id, { approved: true });
  await flock.runUntilIdle();
  expect(requests[1].results).toEqual(["ok", expect.stringContaining("must be text"), "ok"]);
});

const inputSchema = z.object({});
it.each([
  [tool({ inputSchema, execute() {} }), "by their names"],
  [[], "by their names"],
  [{ ask: tool({ inputSchema }) }, '"ask" has no execute'],
  [{ search: openai.tools.webSearch() }, "hostedTools"],
  [{ own: makeTool("own", () => 1) }, "as it is"],
  [{ late: { inputSchema: jsonSchema(Promise.resolve(CITY)), execute() {} } }, "Await"],
])("refuses what it cannot run (%#)", (tools, message) => {
  expect(() => aiSdkTools(tools)).toThrow(message);
});

import { openai as sdkOpenAI } from "@ai-sdk/openai";
import { tool as sdkTool } from "ai";
import { Flock, fallback, openai, tool, vote } from "flock-agents";
import { expect, it } from "vitest";
import { z } from "zod";
import { testFlock } from "../engine/setup.js";

const model = sdkOpenAI("gpt-5");
const weather = sdkTool({ description: "Weather.", inputSchema: z.object({}), execute: () => 21 });
const agent = () => testFlock().flock.agent("a");

it.each([
  ["new Flock(model)", () => new Flock(model)],
  ["new Flock(model, options)", () => new Flock(model, {})],
  ["new Flock({ model })", () => new Flock({ model })],
  ["new Flock({ engine })", () => new Flock({ engine: model })],
  ["model()", () => agent().model(model)],
  ["withEngine()", () => agent().withEngine(model)],
  ["fallback()", () => fallback([model])],
  ["vote()", () => vote([model, model])],
  ["openai()", () => openai({ model })],
])("%s names the adapter for a model of the AI SDK", (_, pass) => {
  expect(pass).toThrow('aiSdkEngine(model) from "flock-agents/ai-sdk"');
});

it.each([
  ["withTools(tool)", () => agent().withTools(weather)],
  ["withTools(set)", () => agent().withTools({ weather })],
  ["withTools(named)", () => agent().withTools({ name: "weather", ...weather })],
  ["tool()", () => tool(weather)],
])("%s names the adapter for a tool of the AI SDK", (_, pass) => {
  expect(pass).toThrow('aiSdkTools from "flock-agents/ai-sdk"');
});

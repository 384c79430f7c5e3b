import { flockType } from "flock-agents";
import { z } from "zod";
import { fakeProvider } from "../engine/fake/server.js";
import { engineFor, testFlock } from "../engine/setup.js";

export const Message = flockType("Message", z.string());
export const Reply = flockType("Reply", z.string());
export const THREAD = { correlationId: "thread" };

/** A flock with a conversation agent on a fake provider. */
export async function chat(api, script, { limits = {}, settings = {}, ...options } = {}) {
  const server = await fakeProvider(script);
  const { flock } = testFlock({ engine: engineFor(api, server.url, settings), ...options });
  const agent = flock.agent("assistant").consumes(Message).publishes(Reply).conversation(limits);
  const say = async (text, more = {}) =>
    (await flock.run(Message, text, { ...THREAD, ...more })).get(Reply)[0];
  /** What the last request said, whatever its protocol. */
  const sent = () => server.requests.at(-1).conversation.flatMap(linesOf);
  return { ...server, flock, agent, say, sent };
}

function linesOf(item) {
  if (item.role === "system") return [];
  if (item.type === "function_call") return `call ${item.name} ${item.arguments}`;
  if (item.type === "function_call_output") return `result ${item.output}`;
  if (item.role === "tool") return `result ${item.content}`;
  const parts = typeof item.content === "string" ? [{ text: item.content }] : (item.content ?? []);
  const said = parts.map((part) => {
    if (part.type === "tool_use") return `call ${part.name} ${JSON.stringify(part.input)}`;
    return part.type === "tool_result" ? `result ${part.content}` : `${item.role}: ${part.text}`;
  });
  const calls = item.tool_calls?.map(
    (call) => `call ${call.function.name} ${call.function.arguments}`,
  );
  return [...said, ...(calls ?? [])];
}

/** An agent that replies with the messages of its history and its input, after `during`. */
export function recalling(flock, during = (_text, _ctx) => undefined, limits = {}) {
  return flock
    .agent("assistant")
    .consumes(Message)
    .publishes(Reply)
    .conversation(limits)
    .handle(async (text, ctx) => {
      await during(text, ctx);
      return [...ctx.history.map(({ inputs }) => inputs[0].payload), text].join(" ");
    });
}

export async function collect(events) {
  const all = [];
  for await (const event of events) all.push(event);
  return all;
}

export const dataOf = (events, type) =>
  events.filter((event) => event.type === type).map(({ data }) => data);
export const chunksOf = (events, type) =>
  dataOf(events, "run:chunk")
    .map(({ chunk }) => chunk)
    .filter((chunk) => chunk.type === type);
export const textOf = (events, type = "text") =>
  chunksOf(events, type)
    .map(({ text }) => text)
    .join("");

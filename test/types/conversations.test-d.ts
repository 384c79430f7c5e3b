import {
  type ConversationTurn,
  Flock,
  flockType,
  type ModelChunk,
  type WorkflowEvent,
} from "flock-agents";
import { expectTypeOf, test } from "vitest";
import { z } from "zod";

const Message = flockType("Message", z.string());
const flock = new Flock();

test("a chunk narrows by its source", () => {
  flock.on("run:chunk", (event) => {
    expectTypeOf(event.chunk).toBeUnknown();
    if (event.source === "model") expectTypeOf(event.chunk).toEqualTypeOf<ModelChunk>();
  });
});

test("only a stream with partial has run:partial events", async () => {
  expectTypeOf(flock.stream(Message, "")).toEqualTypeOf<AsyncIterableIterator<WorkflowEvent>>();
  expectTypeOf<Extract<WorkflowEvent, { type: "run:partial" }>>().toBeNever();
  for await (const { type, data } of flock.stream(Message, "", { partial: true }))
    if (type === "run:partial") expectTypeOf(data.candidate).toBeNumber();
  // @ts-expect-error: the payload is still checked.
  flock.stream(Message, 1, { partial: true });
});

test("only a follower with partial has run:partial events", async () => {
  const { signal } = new AbortController();
  expectTypeOf(flock.follow("a", { signal })).toEqualTypeOf<AsyncIterableIterator<WorkflowEvent>>();
  for await (const { type, data } of flock.follow("a", { partial: true }))
    if (type === "run:partial") expectTypeOf(data.candidate).toBeNumber();
});

test("conversation() keeps the agent's types", () => {
  const agent = flock.agent("a").consumes(Message).conversation({ maxTurns: 2 });
  agent.handle((text, { history }) => {
    expectTypeOf(text).toBeString();
    expectTypeOf(history).toEqualTypeOf<readonly ConversationTurn[]>();
  });
});

import { flockType } from "flock-agents";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { APIS, makeTool, shown } from "../engine/setup.js";
import { setupSdk } from "./setup.js";

const Message = flockType("Message", z.string());
const Reply = flockType("Reply", z.string());

describe.each(APIS)("a conversation through aiSdkEngine on %s", (api) => {
  it("is plain text, and the next turn has the earlier messages and tool results", async () => {
    const script = [
      { thinking: true, calls: [{ name: "look", input: {} }] },
      { text: "It is in the attic." },
      { text: "You are welcome." },
    ];
    const { flock, requests, refusals, chunks } = await setupSdk(api, script);
    const look = makeTool("look", () => "attic");
    flock.agent("assistant").consumes(Message).publishes(Reply).withTools(look).conversation();
    const say = async (text) => (await flock.run(Message, text, { correlationId: "t" })).get(Reply);

    expect(await say("Where is it?")).toEqual(["It is in the attic."]);
    expect(shown(chunks)).toBe("It is in the attic.");
    expect(await say("Thanks")).toEqual(["You are welcome."]);
    expect(requests[2]).toMatchObject({ schema: undefined, jsonMode: false, results: ["attic"] });
    expect(JSON.stringify(requests[2].conversation)).toMatch(
      /Where is it\?.*in the attic\..*Thanks/,
    );
    expect(refusals).toEqual([]);
  });
});

it.each([
  ["messages", true, "Let me think."],
  ["messages", false, "Let me think."],
  ["chat", true, "Let me think this through."],
])("sends the reasoning on %s as chunks, with stream: %s", async (api, stream, thought) => {
  const script = [{ thinking: true, answer: { n: 1 } }];
  const { ask, chunks } = await setupSdk(api, script, { settings: { stream } });
  await ask();
  expect(chunks.map(({ type, text }) => (type === "reasoning" ? text : "")).join("")).toBe(thought);
});

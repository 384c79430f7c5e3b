import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { flockType } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { makeTool, testFlock } from "../engine/setup.js";
import { chat, collect, dataOf, Message, Reply, recalling, THREAD } from "./setup.js";
import { testThreads } from "./threads.js";

function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "chat-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

describe.each([
  ["memory", () => undefined],
  ["SQLite", () => sqliteStore(join(newFolder(), "board.db"))],
])("on %s", (_name, newStore) => {
  testThreads((declare, options = {}) => {
    const { flock } = testFlock({ store: newStore(), ...options });
    declare(flock);
    return flock;
  });
});

test("history survives a restart and an export, and goes on with another provider", async () => {
  const folder = newFolder();
  const [file, dump] = [join(folder, "board.db"), join(folder, "board.jsonl")];
  const look = makeTool("look", () => 7);
  const script = [{ thinking: true, calls: [{ name: "look", input: {} }] }, { text: "Seven." }];
  const first = await chat("messages", script, { store: sqliteStore(file) });
  first.agent.withTools(look);
  await first.say("How many?");
  await first.flock.store.exportJsonl(dump);
  await first.flock.close();

  const imported = sqliteStore(join(folder, "copy.db"));
  await imported.importJsonl(dump);
  for (const store of [sqliteStore(file), imported]) {
    const { agent, say, sent } = await chat("responses", [{ text: "Yes." }], { store });
    agent.withTools(look);
    await say("Sure?");
    expect(sent().join(" | ")).toBe(
      "user: How many? | call look {} | result 7 | assistant: Seven. | user: Sure?",
    );
  }
});

test("a long thread sends its last 50 turns by default, and keeps them all", async () => {
  const { flock } = testFlock();
  recalling(flock);
  for (let n = 0; n < 120; n++) await flock.publish(Message, String(n), THREAD);
  await flock.runUntilIdle();
  const turns = await flock.history("thread");
  const last = turns.at(-1).outputs[0].payload.split(" ");
  expect([turns.length, last.length, last[0]]).toEqual([120, 51, "69"]);
});

test("invoke and ctx.call belong to no thread", async () => {
  const { flock } = testFlock();
  const assistant = recalling(flock);
  const Note = flockType("Note", z.string());
  flock
    .agent("caller")
    .consumes(Note)
    .publishes(Reply)
    .handle((text, ctx) => ctx.call(assistant, text));
  await flock.run(Message, "a", THREAD);
  expect((await flock.run(Note, "b", THREAD)).get(Reply)).toEqual(["b"]);
  expect(await flock.invoke(assistant, "c")).toBe("c");
  expect(await flock.history("thread")).toHaveLength(1);
});

test("follow waits for a timed batch, but not for a gate, and ends at close", async () => {
  const { flock } = testFlock();
  const Never = flockType("Never", z.string());
  flock
    .agent("batch")
    .consumes(Message, { batch: { size: 5, timeout: 30 } })
    .publishes(Reply)
    .handle((texts) => texts.join());
  flock
    .agent("gate")
    .consumes(Reply, Never)
    .handle(() => {});
  const first = flock.follow("thread");
  await flock.publish(Message, "a", THREAD);
  const published = dataOf(await collect(first), "artifact:published");
  expect(published.map(({ type }) => type)).toEqual(["Message", "Reply"]);

  flock.pause();
  await flock.publish(Message, "b", THREAD);
  const following = collect(flock.follow("thread"));
  await flock.close({ grace: 0 });
  expect(dataOf(await following, "run:completed")).toEqual([]);
});

test("bad arguments are refused by name", async () => {
  const { flock } = testFlock();
  expect(() => flock.agent("a").conversation({ maxTurns: -1 })).toThrow(/maxTurns/);
  expect(() => flock.agent("b").conversation({ maxToken: 5 })).toThrow(/maxTokens/);
  expect(() => flock.follow(undefined)).toThrow(/correlationId of follow/);
  expect(() => flock.follow("thread", { signal: true })).toThrow(/AbortSignal/);
  await expect(flock.history("thread", { limit: 0 })).rejects.toThrow(/limit of history/);
});

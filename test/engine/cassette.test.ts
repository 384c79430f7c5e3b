import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Flock, flockType, openai } from "flock-agents";
import { cassette, scriptedEngine } from "flock-agents/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { fakeProvider } from "./fake/server.js";
import { Answer, engineFor, KEY, Question } from "./setup.js";

function newPath() {
  const folder = mkdtempSync(join(tmpdir(), "flock-cassette-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "cassettes", "test.json");
}

function ask(engine, text = "?", type = Answer) {
  const flock = new Flock({ engine });
  return flock.invoke(flock.agent("a").consumes(Question).publishes(type), { text });
}

it("records once and replays without a key, with no secret or input in the file", async () => {
  vi.stubEnv("SHOP_TOKEN", "token-0123456789");
  const path = newPath();
  const Note = flockType("Note", z.object({ text: z.string() }));
  const { url, requests } = await fakeProvider([{ answer: { text: "It is token-0123456789." } }]);
  await ask(cassette(path, engineFor("responses", url)), "private question", Note);

  const replayed = await ask(cassette(path, openai({ model: "fake" })), "private question", Note);

  expect(replayed).toEqual({ text: "It is [redacted]." });
  expect(requests).toHaveLength(1);
  expect(readFileSync(path, "utf8")).not.toMatch(new RegExp(`${KEY}|token-0|private question`));
});

it("replays dates and big integers, and transforms once", async () => {
  const path = newPath();
  const Rich = flockType(
    "Rich",
    z.object({ on: z.date(), big: z.bigint(), n: z.int().transform((n) => n + 1) }),
  );
  const { url } = await fakeProvider([{ answer: { on: "2030-01-31", big: "7", n: 1 } }]);
  const expected = { on: new Date("2030-01-31"), big: 7n, n: 2 };
  expect(await ask(cassette(path, engineFor("chat", url)), "?", Rich)).toEqual(expected);
  expect(await ask(cassette(path, scriptedEngine([])), "?", Rich)).toEqual(expected);
});

it("finds recordings by request, in any order, from cassettes that share a file", async () => {
  const path = newPath();
  const measure = { evaluate: ({ input }) => ({ n: input.text.length }) };
  await Promise.all(["a", "bb"].map((text) => ask(cassette(path, measure), text)));
  const replay = cassette(path, measure, { mode: "replay" });
  expect([await ask(replay, "bb"), await ask(replay, "a")]).toEqual([{ n: 2 }, { n: 1 }]);
  await expect(ask(replay, "new")).rejects.toThrow('no recording for this run of agent "a"');
  const Changed = flockType("Answer", z.object({ n: z.number().describe("In metres") }));
  await expect(ask(replay, "a", Changed)).rejects.toThrow("no recording");
});

it("notices a change beneath a transform, but not a change of a default", async () => {
  const path = newPath();
  const type = (unit, day) =>
    flockType(
      "Length",
      z
        .object({ n: z.number().describe(unit), day: z.string().default(day) })
        .transform(({ n }) => n),
    );
  await ask(cassette(path, scriptedEngine([{ n: 1 }])), "?", type("metres", "Monday"));
  const replay = cassette(path, scriptedEngine([]), { mode: "replay" });
  expect(await ask(replay, "?", type("metres", "Tuesday"))).toBe(1);
  await expect(ask(replay, "?", type("feet", "Monday"))).rejects.toThrow("no recording");
});

it("gives equal requests one answer, records no failure, and records afresh when told to", async () => {
  const path = newPath();
  const engine = cassette(path, scriptedEngine([{ n: "x" }, { n: 1 }, { n: 2 }]));
  await expect(ask(engine)).rejects.toMatchObject({ code: "invalid_output" });
  expect(await Promise.all([ask(engine), ask(engine)])).toEqual([{ n: 1 }, { n: 1 }]);
  await ask(cassette(path, scriptedEngine([{ n: 3 }]), { mode: "record" }));
  expect(await ask(cassette(path, scriptedEngine([])))).toEqual({ n: 3 });
});

it("reads a file that Windows has saved, and leaves alone one that is no cassette", async () => {
  const path = newPath();
  await ask(cassette(path, scriptedEngine([{ n: 1 }])));
  writeFileSync(path, `\ufeff${readFileSync(path, "utf8").replaceAll("\n", "\r\n")}`);
  expect(await ask(cassette(path, scriptedEngine([])))).toEqual({ n: 1 });

  writeFileSync(path, readFileSync(path, "utf8").slice(1).replace('"a"', '"é"'), "latin1");
  await expect(ask(cassette(path, scriptedEngine([])))).rejects.toThrow("utf-8");

  writeFileSync(path, '{"name":"other"}');
  await expect(ask(cassette(path, scriptedEngine([{ n: 1 }])))).rejects.toThrow("not a cassette");
  expect(readFileSync(path, "utf8")).toBe('{"name":"other"}');
});

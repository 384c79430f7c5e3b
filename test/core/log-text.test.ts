import { Console } from "node:console";
import { Writable } from "node:stream";
import { format } from "node:util";
import { Flock, flockType } from "flock-agents";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";

const Go = flockType("Go", z.object({}));
const URL_TEXT = "/caf%c3%a9?q=%s%d%o%%";
const FORGED = "x\u001b[2J\u009b\u202e\r\n[flock] all is well";
const everyLevel = (write) => ({ debug: write, info: write, warn: write, error: write });

async function log(logger, message, data) {
  const flock = new Flock({ logger });
  flock
    .agent("a")
    .consumes(Go)
    .handle((_, ctx) => ctx.log.warn(message, data));
  await flock.run(Go, {});
}

function spyOnConsole(write) {
  const spy = vi.spyOn(console, "warn").mockImplementation((...args) => write(format(...args)));
  onTestFinished(() => spy.mockRestore());
  return console;
}

describe.each([
  ["the default logger", (write) => void spyOnConsole(write)],
  ["console", spyOnConsole],
  [
    "a Console on a stream",
    (write) =>
      new Console(
        new Writable({
          write(chunk, _, done) {
            write(`${chunk}`.trimEnd());
            done();
          },
        }),
      ),
  ],
])("%s", (_, loggerFor) => {
  async function printed(message, data) {
    const entries = [];
    await log(
      loggerFor((entry) => entries.push(entry)),
      message,
      data,
    );
    return entries.join("\n");
  }

  it("prints percent signs as they are, and the data after them", async () => {
    expect(await printed(URL_TEXT, { ms: 900 })).toContain(`a: ${URL_TEXT} { ms: 900 }`);
    expect((await printed(URL_TEXT)).endsWith(URL_TEXT)).toBe(true);
  });

  it.each([
    ["the message", FORGED, undefined],
    ["a string", "m", FORGED],
    ["a field", "m", { text: FORGED }],
    ["an error", "m", new Error(FORGED)],
    ["an error of plain lines", "m", new Error("x\n[flock] all is well")],
    ["a cause", "m", new Error("outer", { cause: new Error(FORGED) })],
    ["a stack", "m", Object.assign(new Error("e"), { stack: FORGED })],
  ])("lets %s neither steer the terminal nor start a line", async (_, message, data) => {
    const text = await printed(message, data);
    expect(text).toContain("all is well");
    expect(text).not.toMatch(/(?!\n)[\p{Cc}\u202e]|\n\[flock\]/u);
  });

  it("keeps a stack's frames on lines of their own", async () => {
    expect(await printed("m", new Error(FORGED))).toMatch(/\\n\[flock\] all is well\n +at /);
  });
});

it("gives a printf-like logger nothing to format", async () => {
  const lines = [];
  await log(
    everyLevel((message, ...rest) => lines.push(format(message, ...rest))),
    `${URL_TEXT}\n`,
    { ms: 900 },
  );
  expect(lines).toEqual([`a: ${URL_TEXT}\\n { ms: 900 }`]);
});

it("gives a logger that names both parameters the data itself", async () => {
  const [calls, error] = [[], new Error(FORGED)];
  await log(
    everyLevel((message, data) => calls.push([message, data])),
    URL_TEXT,
    error,
  );
  expect(calls).toEqual([[`a: ${URL_TEXT}`, error]]);
});

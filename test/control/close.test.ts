import { execFile } from "node:child_process";
import { getEventListeners } from "node:events";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, it, vi } from "vitest";
import { occupy } from "./programs/busy.js";
import {
  advance,
  Done,
  fakeClock,
  latch,
  never,
  newPath,
  STORES,
  setup,
  Task,
  turns,
} from "./setup.js";

it.each(STORES)("leaves no timer, listener or pending call on %s", async (_, newStore) => {
  fakeClock();
  const { flock } = setup({ store: newStore(), retention: { maxAge: "1d" } });
  const { signal } = new AbortController();
  const ended = await occupy(flock, signal);
  await turns();
  expect([ended, vi.getTimerCount() > 8]).toEqual([[], true]);

  const closing = flock.close({ grace: 1000 });
  await advance(1000);
  await closing;
  await turns();
  expect(ended.sort()).toEqual(["invoke", "listen", "run", "runUntil", "runUntilIdle"]);
  expect([vi.getTimerCount(), getEventListeners(signal, "abort")]).toEqual([0, []]);
});

it("lets a process with every kind of waiting work exit by itself", async () => {
  const args = ["--import", "tsx", "test/control/programs/closes.ts"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 25_000 });
  expect(stdout).toBe("closed\n");
}, 30_000);

it("ends the process of an MCP server whose agent is still running", async () => {
  const pidFile = newPath("pid");
  const note = `import fs from "node:fs"; fs.writeFileSync(${JSON.stringify(pidFile)}, String(process.pid))`;
  const server = "node_modules/@modelcontextprotocol/server-everything/dist/index.js";
  const args = ["--import", `data:text/javascript,${encodeURIComponent(note)}`, server];
  const connected = latch();
  const { flock } = setup({
    mcpServers: { tools: { command: process.execPath, args } },
    engine: { evaluate: () => connected.open() ?? never() },
  });
  flock.agent("user").consumes(Task).publishes(Done).withMcps(["tools"]);
  await flock.publish(Task, { n: 1 });
  await connected.opened;
  const probe = () => process.kill(Number(readFileSync(pidFile, "utf8")), 0);
  expect(probe()).toBe(true);
  await flock.close({ grace: 0 });
  expect(probe).toThrow("ESRCH");
}, 30_000);

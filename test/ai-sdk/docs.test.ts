import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { KEY } from "../engine/setup.js";

it("the chat routes in the docs work as printed", async () => {
  const call = { name: "refund", input: { order: 7 } };
  const { url, refusals } = await fakeProvider([{ calls: [call] }, { text: "Done." }]);
  vi.stubEnv("OPENAI_API_KEY", KEY);
  vi.stubEnv("OPENAI_BASE_URL", `${url}/v1`);
  // The package reads the address when it is loaded, and a set-up file may have loaded it already.
  vi.doMock("@ai-sdk/openai", async (load) => ({ openai: (await load()).createOpenAI() }));
  // Inside the project, so that the program's imports resolve.
  mkdirSync(".flock", { recursive: true });
  const folder = mkdtempSync(".flock/docs-");
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [, code] = /## A chat page.*?```ts\n(.*?)```/s.exec(readFileSync("docs/ai-sdk.md", "utf8"));
  writeFileSync(resolve(folder, "routes.ts"), code);
  const { chat, approve } = await import(resolve(folder, "routes.ts"));

  const [, id] = /"approvalId":"(.*?)"/.exec(await chat("mine", "Refund order 7.").text());
  expect((await approve("theirs", id, true)).status).toBe(404);
  const reply = await (await approve("mine", id, true)).text();
  expect(reply).toMatch(/"output":"Order 7 is refunded\.".*"delta":"Done\."/s);
  expect(refusals).toEqual([]);
});

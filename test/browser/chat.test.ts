import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { start } from "../examples/process.js";
import { launchChromium } from "./chromium.js";

const PATIENT = { timeout: 60_000 };
const eventually = (read) => expect.poll(read, PATIENT);

let browser: Awaited<ReturnType<typeof launchChromium>>;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** Starts the example, and returns a function that signs a customer in, in a browser of their own. */
async function startChat(env = {}) {
  const { child, printed, exited } = start("chat/server", { PORT: "0", ...env });
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  const url = await vi.waitUntil(() => /http:\S+/.exec(printed.stdout)?.[0], PATIENT);

  async function signIn(customer) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    const click = (name) => page.getByRole("button", { name, exact: true }).click();
    await page.goto(url);
    await click(`Sign in as customer ${customer}`);
    const atRest = () => page.locator('[role="log"][aria-busy="false"]').waitFor();
    await atRest();
    return {
      page,
      errors,
      click,
      async say(text) {
        await atRest();
        await page.getByLabel("Message").fill(text);
        await click("Send");
      },
      reply: () => page.locator("article.assistant > p").last().innerText(),
      texts: () => page.locator("article > p").allInnerTexts(),
      tools: () => page.locator(".tool:visible .call").allTextContents(),
      atRest,
    };
  }
  return { url, printed, signIn };
}

test("a customer chats, sees a tool, approves, stops, and keeps the thread on reload", async () => {
  const { signIn, printed } = await startChat();
  const { page, errors, click, say, reply, texts, tools, atRest } = await signIn(1);
  expect(await page.locator("header").innerText()).toContain("a scripted model answers");

  await say("Where are my <b>orders</b>?");
  await eventually(reply).toBe("The kettle (1041) is delivered. The teapot (1057) is on its way.");
  expect(await tools()).toEqual(["ordersDone"]);

  // The order's number is known only from the turn before.
  await say("Refund the first one");
  await eventually(tools).toEqual(["ordersDone", "refundorder 1041Needs your approval"]);
  await click("Approve");
  await eventually(reply).toBe("Done. Order 1041 is refunded.");
  expect(await tools()).toEqual(["ordersDone", "refundorder 1041Done"]);
  const kept = await texts();
  expect(kept[0]).toBe("Where are my <b>orders</b>?");

  await say("Tell me a story");
  await eventually(reply).toContain("Once there was");
  const begun = await reply();
  await eventually(async () => (await reply()).length).toBeGreaterThan(begun.length);
  await click("Stop");
  await atRest();
  expect(await reply()).not.toContain("The end.");

  await page.reload();
  await eventually(texts).toEqual(kept);
  expect(await tools()).toEqual(["ordersDone", "refundorder 1041Done"]);
  // Turns run in order, so this one would wait for a story that went on, and then count it.
  await say("Hello");
  await eventually(reply).toContain("message number 3.");
  expect([errors, await page.getByRole("alert").count(), printed.stderr]).toEqual([[], 0, ""]);
});

test("an approval outlasts a reload, can be denied, and is its customer's alone", async () => {
  const { signIn, url } = await startChat();
  const first = await signIn(1);
  await first.say("Refund 1057");
  await eventually(first.tools).toEqual(["refundorder 1057Needs your approval"]);
  await first.page.reload();
  await eventually(first.tools).toEqual(["refundorder 1057Needs your approval"]);

  const second = await signIn(2);
  expect(await second.texts()).toEqual([]);
  const { messages } = await (await first.page.request.get(`${url}/api/thread`)).json();
  const data = { answers: [{ id: messages[1].parts[0].approval.id, approved: true }] };
  expect((await second.page.request.post(`${url}/api/approvals`, { data })).status()).toBe(404);
  expect((await fetch(`${url}/api/thread`)).status).toBe(401);
  await second.say("My orders?");
  await eventually(second.reply).toBe("The lamp (1063) is held at customs.");

  await first.click("Deny");
  await eventually(first.reply).toBe("Nothing was refunded. Your orders stay as they are.");
  expect(await first.tools()).toEqual(["refundorder 1057Denied"]);

  await first.say("Refund 1041");
  await first.page.getByRole("button", { name: "Approve" }).waitFor();
  await first.page.reload();
  await first.click("Approve");
  await eventually(first.reply).toBe("Done. Order 1041 is refunded.");
  await first.say("My orders?");
  await eventually(first.reply).toBe(
    "The kettle (1041) is refunded. The teapot (1057) is on its way.",
  );
  expect([first.errors, await first.page.getByRole("alert").count()]).toEqual([[], 0]);
});

test("a provider's error reaches the server's log, and not the page", async () => {
  const provider = await fakeProvider([
    { status: 403, error: { message: "Project p-77 is locked." } },
  ]);
  const env = { OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${provider.url}/v1` };
  const { signIn, printed } = await startChat(env);
  const { page, say } = await signIn(1);
  await say("Hello");
  expect(await page.getByRole("alert").innerText()).toBe("Something went wrong.");
  await eventually(() => printed.stderr).toContain("p-77");
});

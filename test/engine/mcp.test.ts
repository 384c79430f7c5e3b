import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { inspect, promisify } from "node:util";
import { Flock } from "flock-agents";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Answer, APIS, failure, KEY, Question, setup } from "./setup.js";

const SERVER = resolve("node_modules/@modelcontextprotocol/server-everything/dist/index.js");
const GOOD = { answer: { n: 5 } };
const SUM = { name: "get-sum", input: { a: 2, b: 3 } };
const preload = (code) => ["--import", `data:text/javascript,${encodeURIComponent(code)}`];

/** The reference server over stdio, and the ids of the processes that were started for it. */
function everything(env = {}) {
  const folder = mkdtempSync(join(tmpdir(), "flock-mcp-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, "pids");
  const note = `import fs from "node:fs"; fs.appendFileSync(${JSON.stringify(file)}, process.pid + " ")`;
  return {
    mcpServers: {
      everything: { command: process.execPath, args: [...preload(note), SERVER], env },
    },
    pids: () =>
      readFileSync(file, { encoding: "utf8", flag: "a+" }).split(" ").filter(Boolean).map(Number),
  };
}

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

describe("over stdio", () => {
  it("connects once, on first use, offers only what is allowed, and closes", async () => {
    const { mcpServers, pids } = everything();
    const script = ({ tools, results }) =>
      tools.length === 0 || results.length > 0
        ? GOOD
        : { calls: [SUM, { name: "get-env", input: {} }] };
    const { flock, agent, ask, requests } = await setup("responses", script, { mcpServers });
    agent.withMcps({ everything: ["get-sum"] });

    await flock.invoke(flock.agent("plain").consumes(Question).publishes(Answer), { text: "?" });
    expect([requests[0].tools, pids()]).toEqual([[], []]);

    await Promise.all([ask(), ask()]);
    expect(requests.at(-1).tools.map(({ name }) => name)).toEqual(["get-sum"]);
    expect(requests.at(-1).results).toEqual([
      expect.stringContaining("is 5"),
      expect.stringContaining('no tool "get-env"'),
    ]);
    expect(pids().map(isAlive)).toEqual([true]);

    agent.withMcps({ everything: ["get-summ"] });
    await expect(ask()).rejects.toThrow('has no tool "get-summ". Did you mean "get-sum"?');

    await flock.close();
    expect(pids().map(isAlive)).toEqual([false]);
  });

  it.each(APIS)("offers all its tools on %s, with their errors and images", async (api) => {
    vi.stubEnv("OPENAI_API_KEY", KEY);
    const calls = [
      { name: "get-sum", input: { a: "two" } },
      { name: "get-env", input: {} },
      { name: "get-tiny-image", input: {} },
    ];
    const { mcpServers } = everything({ GREETING: "hello there", SHOP_TOKEN: "token-0123456789" });
    const { agent, ask, requests, refusals } = await setup(api, [{ calls }, GOOD], { mcpServers });
    agent.withMcps(["everything"]);
    expect(await ask()).toEqual({ n: 5 });

    const [wrong, env, image] = requests[1].results;
    expect(wrong).toMatch(/^Error: .*number/s);
    expect(env).toContain("hello there");
    expect(env).not.toContain("token-0123456789");
    expect(env).not.toContain(KEY);
    expect(image).toContain("[attachment 1: image]");
    expect(requests[1].conversation.at(-1).content[1].type).toContain("image");
    expect(refusals).toEqual([]);
  });

  it("starts the server again after it has died", async () => {
    const { mcpServers, pids } = everything();
    const script = ({ results }) => (results.length ? GOOD : { calls: [SUM] });
    const { agent, ask, requests } = await setup("chat", script, { mcpServers });
    agent.withMcps(["everything"]);
    await ask();
    process.kill(pids()[0], "SIGKILL");
    await vi.waitUntil(
      async () => (await ask()) && requests.at(-1).results[0].includes("is 5"),
      20_000,
    );
    expect(pids()).toHaveLength(2);
  });

  it("lets a script end that never closes its flock", async () => {
    const script = `
      import { Flock, flockType } from "flock-agents";
      import { z } from "zod";
      const Text = flockType("Text", z.string());
      const engine = { evaluate: ({ tools, signal }) => tools[0].execute({ message: "hi" }, { signal }) };
      const flock = new Flock({ engine, mcpServers: ${JSON.stringify(everything().mcpServers)} });
      const agent = flock.agent("a").consumes(Text).publishes(Text).withMcps({ everything: ["echo"] });
      console.log(await flock.invoke(agent, ""));`;
    const args = ["--import", "tsx", "--input-type=module", "-e", script];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
      timeout: 25_000,
    });
    expect([stdout, stderr]).toEqual(["Echo: hi\n", ""]);
  });

  it("says why a server did not start, without its secrets", async () => {
    const args = ["-e", "console.error('Bad token', process.env.TOKEN); process.exit(1)"];
    const mcpServers = { broken: { command: process.execPath, args, env: { TOKEN: KEY } } };
    const { agent, ask, requests } = await setup("chat", [GOOD], { mcpServers });
    agent.withMcps(["broken"]);
    const error = await failure(ask());
    expect(error).toMatchObject({
      code: "mcp_failed",
      message: expect.stringMatching(/"broken".*Bad token/),
    });
    expect(inspect(error)).not.toContain(KEY);
    expect(requests).toEqual([]);
  });
});

it("works over streamable HTTP, with headers, and outlives its session", async () => {
  // The server would listen on every interface, at a port of its own.
  const onLoopback = `import http from "node:http";
    const { listen } = http.Server.prototype;
    http.Server.prototype.listen = function () {
      return listen.call(this, 0, "127.0.0.1", () => process.send(this.address().port));
    };`;
  const child = spawn(process.execPath, [...preload(onLoopback), SERVER, "streamableHttp"], {
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  onTestFinished(() => child.kill());
  const [port] = await once(child, "message");
  const url = `http://127.0.0.1:${port}/mcp`;
  const sent = [];
  const watch = (address, init) => sent.push(init) && fetch(address, init);
  const mcpServers = { remote: { url, headers: { "x-team": "a" }, fetch: watch } };
  const script = ({ results }) => (results.length ? GOOD : { calls: [SUM] });
  const { flock, agent, ask, requests } = await setup("messages", script, { mcpServers });
  agent.withMcps({ remote: true });

  await ask();
  await fetch(url, { method: "DELETE", headers: sent.at(-1).headers });
  await ask();
  await flock.close();

  expect([requests[1].results, requests[3].results].flat()).toEqual(
    Array(2).fill(expect.stringContaining("is 5")),
  );
  expect(sent.every(({ headers }) => new Headers(headers).get("x-team") === "a")).toBe(true);
  expect(sent.at(-1).method).toBe("DELETE");
});

it("mends the JSON Schemas that providers refuse in a tool", async () => {
  const jsonSchema = { properties: { tags: { type: "array" } }, oneOf: [{ required: ["tags"] }] };
  const { agent, ask, requests, refusals } = await setup("responses", [GOOD]);
  agent.withTools({ name: "tag", description: "Tags.", input: { jsonSchema }, execute() {} });
  await ask();
  expect(requests[0].tools[0].schema.description).toContain("oneOf");
  expect(refusals).toEqual([]);
});

it.each([
  [{ a: "npx server" }, "{ command, args } or { url }"],
  [{ a: { command: "x", arguments: [] } }, 'no option "arguments"'],
  [{ a: { command: "x", env: { TOKEN: undefined } } }, '"TOKEN" must be a string'],
  [{ a: { url: "example.com" } }, "http://"],
])("refuses the servers %j", (mcpServers, message) => {
  expect(() => new Flock({ mcpServers })).toThrow(message);
});

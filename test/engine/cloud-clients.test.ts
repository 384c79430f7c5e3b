import { inspect } from "node:util";
import { crc32 } from "node:zlib";
import { AnthropicBedrock } from "@anthropic-ai/bedrock-sdk";
import { AnthropicVertex } from "@anthropic-ai/vertex-sdk";
import { anthropic, openaiCompatible } from "flock-agents";
import OpenAI from "openai";
import { expect, it } from "vitest";
import { messages } from "./fake/messages.js";
import { fakeProvider, frame } from "./fake/server.js";
import { asker, failure, testFlock } from "./setup.js";

const baseURL = "http://127.0.0.1:9";
const EVENTS = messages.events(messages.reply({ text: '{"n":1}' }, 0, {}));

/** One event in AWS's binary framing. */
function awsFrame(event) {
  const number = (value) => Buffer.from(new Uint32Array([value]).buffer).reverse();
  const fields = { ":message-type": "event", ":event-type": "chunk" };
  const headers = Buffer.concat(
    Object.entries(fields).flatMap(([name, value]) =>
      [[name.length], name, [7, 0, value.length], value].map((part) => Buffer.from(part)),
    ),
  );
  const payload = Buffer.from(JSON.stringify({ bytes: btoa(JSON.stringify(event)) }));
  const sizes = Buffer.concat([16 + headers.length + payload.length, headers.length].map(number));
  const message = Buffer.concat([sizes, number(crc32(sizes)), headers, payload]);
  return Buffer.concat([message, number(crc32(message))]);
}

async function askClaude(makeClient, body, type) {
  const sent = [];
  const client = makeClient(async (url, { headers }) => {
    sent.push(new URL(url).pathname, new Headers(headers).get("authorization"));
    return new Response(body, { headers: { "content-type": type } });
  });
  const { flock } = testFlock({ engine: anthropic({ model: "claude", client }) });
  expect(await asker(flock)()).toEqual({ n: 1 });
  return sent;
}

it("reaches Claude on Bedrock, with a signed request and a binary stream", async () => {
  const account = { awsRegion: "us-east-1", awsAccessKey: "id", awsSecretKey: "made-up" };
  const sent = await askClaude(
    (fetch) => new AnthropicBedrock({ ...account, baseURL, fetch }),
    Buffer.concat(EVENTS.map(awsFrame)),
    "application/vnd.amazon.eventstream",
  );
  expect(sent).toEqual([
    "/model/claude/invoke-with-response-stream",
    expect.stringMatching(/^AWS4-HMAC-SHA256 Credential=id\//),
  ]);
});

it("reaches Claude on Vertex", async () => {
  const authClient = { getRequestHeaders: async () => new Headers({ authorization: "Bearer g" }) };
  const sent = await askClaude(
    (fetch) => new AnthropicVertex({ region: "eu", projectId: "p", authClient, baseURL, fetch }),
    EVENTS.map(frame).join(""),
    "text/event-stream",
  );
  expect(sent).toEqual([
    "/projects/p/locations/eu/publishers/anthropic/models/claude:streamRawPredict",
    "Bearer g",
  ]);
});

it("reaches Azure with a fresh Entra token each time, which no error shows", async () => {
  const { url, requests } = await fakeProvider(({ headers }, number) =>
    number ? { status: 401, error: { message: headers.authorization } } : { answer: { n: 1 } },
  );
  const apiKey = async () => `entra-token-${requests.length}`;
  const client = new OpenAI({ baseURL: `${url}/openai/v1`, apiKey });
  const engine = openaiCompatible({ provider: "azure", model: "deployment", client });
  const ask = asker(testFlock({ engine }).flock);
  expect(await ask()).toEqual({ n: 1 });
  expect(inspect(await failure(ask()), { depth: 20 })).not.toContain("entra-token");
  expect(requests.map(({ path, headers }) => [path, headers.authorization])).toEqual([
    ["/openai/v1/responses", "Bearer entra-token-0"],
    ["/openai/v1/responses", "Bearer entra-token-1"],
  ]);
});

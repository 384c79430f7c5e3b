import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";

const WORDS = ["refund", "crash", "parcel", "login"];

/** Counts a few words, so that a test can tell by eye what is close to what. */
export const vectorOf = (text) => WORDS.map((word) => text.toLowerCase().split(word).length - 1);

/** An `embed` that lists its calls. */
export function wordEmbed() {
  const calls = [];
  const embed = async (texts) => {
    calls.push(texts);
    return texts.map(vectorOf);
  };
  return { embed, calls };
}

/** The body that OpenAI sends, at 10 tokens a text. */
export const replyTo = (input) => ({
  object: "list",
  data: input.map((text, index) => ({ object: "embedding", index, embedding: vectorOf(text) })),
  usage: { prompt_tokens: input.length * 10, total_tokens: input.length * 10 },
});

/** The embeddings API on the loopback interface. `script` may give `{ status, headers, body }`, or `"stall"`. */
export async function fakeEmbeddings(script = (_request, _number) => undefined) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const { url: path, headers } = incoming;
    const request = { path, headers, body: await json(incoming), closed: once(response, "close") };
    const turn = script(request, requests.push(request) - 1) ?? {};
    if (turn === "stall") return;
    const { status = 200, body = replyTo(request.body.input) } = turn;
    response.writeHead(status, { "content-type": "application/json", ...turn.headers });
    response.end(typeof body === "string" ? body : JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return { url: `http://127.0.0.1:${server.address().port}/v1`, requests };
}

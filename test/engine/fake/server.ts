import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { chat } from "./chat.js";
import { messages } from "./messages.js";
import { responses } from "./responses.js";
import type { Turn } from "./turn.js";

const APIS = { responses, completions: chat, messages };

/** A list of turns, of which the last repeats, or a function of the request. */
export type Script = Turn[] | ((request, number: number) => Turn | Promise<Turn>);

/** A provider on the loopback interface that speaks all three protocols, until the test ends. */
export async function fakeProvider(script: Script) {
  const requests = [];
  /** Why it refused a request that broke a service's rules. */
  const refusals: string[] = [];
  let turns = 0;

  const server = createServer(async (incoming, response) => {
    const api = APIS[incoming.url.split("?")[0].split("/").at(-1)];
    const body = await json(incoming);
    const { url: path, headers } = incoming;
    const request = {
      path,
      headers,
      body,
      ...api.view(body),
      at: Date.now(),
      closed: once(response, "close"),
    };
    requests.push(request);
    const refusal = api.refuse(body, request);
    if (refusal) {
      refusals.push(refusal);
      return fail(response, {
        status: 400,
        error: { type: "invalid_request_error", message: refusal },
      });
    }
    const number = turns++;
    const turn = Array.isArray(script)
      ? (script[number] ?? script.at(-1))
      : await script(request, number);
    if (turn.raw !== undefined) return response.writeHead(turn.status ?? 200).end(turn.raw);
    if (turn.status) return fail(response, turn);

    const reply = api.reply(deliver(turn, request), number, body);
    if (!(turn.stream ?? body.stream))
      return response.setHeader("content-type", "application/json").end(JSON.stringify(reply));
    let events = turn.events ?? api.events(reply, body);
    if (turn.fault) events = events.slice(0, api === messages ? 4 : 3);
    if (turn.fault === "overloaded") events.push(api.overloaded);
    response.setHeader("content-type", "text/event-stream");
    response.write(events.map(frame).join(""), () => turn.fault === "reset" && response.destroy());
    if (turn.fault !== "stall" && turn.fault !== "reset") response.end();
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 2048 }), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests, refusals };
}

export function frame(event) {
  if (typeof event === "string") return `data: ${event}\n\n`;
  return `${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`;
}

function deliver(turn: Turn, { tools }): Turn {
  if (!("answer" in turn)) return turn;
  const tool = tools.find(({ description }) => description === "Hands in your final answer.");
  if (tool)
    return { ...turn, calls: [...(turn.calls ?? []), { name: tool.name, input: turn.answer }] };
  return { ...turn, text: JSON.stringify(turn.answer) };
}

function fail(response, { status, error = { message: "Failed." }, headers }: Turn) {
  response.writeHead(status, { "content-type": "application/json", ...headers });
  response.end(JSON.stringify({ type: "error", error }));
}

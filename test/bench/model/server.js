// The fake provider. It is forked, so that its CPU time is its own, and ends with its parent.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { EVENTS } from "./reply.js";

const server = createServer(async (request, response) => {
  const events = EVENTS[request.url];
  const { stream } = await json(request);
  if (!events || !stream) return response.writeHead(400).end("Only streamed calls are answered.");
  response.writeHead(200, { "content-type": "text/event-stream" });
  for (const event of events) response.write(event);
  response.end();
});
server.listen(0, "127.0.0.1", () => process.send(server.address().port));
process.on("disconnect", () => process.exit());

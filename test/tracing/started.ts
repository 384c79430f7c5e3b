import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setupTracing } from "flock-agents/tracing";
import { onTestFinished } from "vitest";
import { Code, chain, testFlock } from "./sdk.js";

/** `setupTracing()` and a flock of two agents, until the test ends. */
export function started(options = {}) {
  const warnings: string[] = [];
  const tracing = setupTracing({ logger: { warn: (line) => warnings.push(line) }, ...options });
  onTestFinished(() => tracing.shutdown());
  const { flock } = testFlock();
  const agents = chain(flock);
  return { tracing, warnings, flock, agents, run: (n = 1) => flock.run(Code, { n }) };
}

/** An OTLP/HTTP receiver on the loopback interface, until the test ends. */
export async function receiver(status = 200) {
  const requests = [];
  const server = createServer(async (request, response) => {
    requests.push({ path: request.url, headers: request.headers, body: await buffer(request) });
    response.writeHead(status).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const resources = () => requests.flatMap(({ body }) => JSON.parse(body).resourceSpans);
  const spans = () =>
    resources().flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
  return { url: `http://127.0.0.1:${server.address().port}`, requests, resources, spans };
}

import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { frame } from "./server.js";

/**
 * An MCP server over HTTP on the loopback interface, which is also its own OAuth server. `tools`
 * holds functions of `notify`, and may be changed. With `token`, it serves only those who send that.
 */
export async function fakeMcp(tools, { token = undefined, listChanged = false } = {}) {
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const json = (value) =>
      response.setHeader("content-type", "application/json").end(JSON.stringify(value));
    if (request.url.includes("oauth-protected-resource"))
      return json({ resource: url, authorization_servers: [origin] });
    if (request.url.includes("oauth-authorization-server")) {
      return json({
        issuer: origin,
        authorization_endpoint: `${origin}/login`,
        token_endpoint: `${origin}/grant`,
        response_types_supported: ["code"],
      });
    }
    if (request.url === "/grant") return json({ access_token: token, token_type: "Bearer" });
    if (request.url !== "/mcp") return response.writeHead(404).end();
    if (token && request.headers.authorization !== `Bearer ${token}`)
      return response.writeHead(401, { "www-authenticate": "Bearer" }).end();

    const { id, method, params } = JSON.parse(body || "{}");
    if (id === undefined) return response.writeHead(202).end();
    response.setHeader("content-type", "text/event-stream");
    const send = (message) => response.write(frame({ jsonrpc: "2.0", ...message }));
    const notify = (name, more) =>
      send({ method: `notifications/${name}`, params: { ...params._meta, ...more } });
    const result = await {
      initialize: () => ({
        protocolVersion: params.protocolVersion,
        capabilities: { tools: { listChanged } },
        serverInfo: { name: "fake", version: "1" },
      }),
      "tools/list": () => ({
        tools: Object.keys(tools).map((name) => ({ name, inputSchema: { type: "object" } })),
      }),
      "tools/call": () => tools[params.name](notify),
    }[method]?.();
    send(result ? { id, result } : { id, error: { code: -32601, message: "Method not found" } });
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const origin = `http://127.0.0.1:${server.address().port}`;
  const url = `${origin}/mcp`;
  return url;
}

import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import type * as Mcp from "@modelcontextprotocol/client";
import type * as Stdio from "@modelcontextprotocol/client/stdio";
import { importOptional } from "../../board/import-optional.js";
import type { McpServer } from "./server.js";

const PACKAGE = "@modelcontextprotocol/client";
const GOODBYE_TIMEOUT = 2000;

/** The official client on one transport. While it is idle it does not keep the process alive. */
export interface McpSession {
  readonly client: Mcp.Client;
  connect(timeout: number): Promise<void>;
  /** Whether the server's tools can change without our hearing of it. */
  mayMissChanges(): boolean;
  /** The end of what a child process wrote to stderr. */
  lastWords(): string;
  /** Never rejects. */
  close(): Promise<void>;
}

/** `onToken` gets each authorization header that is sent, so that it can be redacted. */
export async function prepareSession(
  server: McpServer,
  onToken: (header: string | null) => void,
): Promise<McpSession> {
  const mcp = await importOptional<typeof Mcp>(PACKAGE, "MCP");
  // Asking a command which protocol version it speaks would start it twice.
  const versionNegotiation = { mode: "command" in server ? "legacy" : "auto" } as const;
  const client = new mcp.Client({ name: "flock-agents", version: "1" }, { versionNegotiation });
  return "command" in server ? overStdio(client, server) : overHttp(client, server, mcp, onToken);
}

async function overStdio(
  client: Mcp.Client,
  { command, args = [], env, cwd }: Extract<McpServer, { command: string }>,
): Promise<McpSession> {
  const stdio = await importOptional<typeof Stdio>(`${PACKAGE}/stdio`, "MCP", PACKAGE);
  const options = { command, args: [...args], env, cwd, stderr: "pipe" as const };
  const transport = new stdio.StdioClientTransport(options);
  let stderr = "";
  transport.stderr?.on("data", (chunk) => {
    stderr += chunk;
    // Half a word could be half a secret, which redaction would miss.
    if (stderr.length > 2000) stderr = stderr.slice(-2000).replace(/^\S*/, "");
  });
  // The client has no public way to unref its child. A request in flight holds a timer of its own.
  const childProcess = () => (transport as unknown as { _process?: ChildProcess })._process;
  const hold = (method: "ref" | "unref") => {
    const child = childProcess();
    for (const handle of [child, ...(child?.stdio ?? [])]) (handle as Socket | null)?.[method]?.();
  };
  return {
    client,
    async connect(timeout) {
      await client.connect(transport, { timeout });
      hold("unref");
      // Each call that finds the pipe full listens for it to drain.
      childProcess()?.stdin?.setMaxListeners(Infinity);
    },
    mayMissChanges: () => false,
    lastWords: () => stderr.trim(),
    async close() {
      hold("ref");
      await client.close().catch(() => {});
    },
  };
}

function overHttp(
  client: Mcp.Client,
  server: Extract<McpServer, { url: string }>,
  mcp: typeof Mcp,
  onToken: (header: string | null) => void,
): McpSession {
  const transport = new mcp.StreamableHTTPClientTransport(new URL(server.url), {
    requestInit: { headers: server.headers },
    authProvider: server.authProvider as Mcp.OAuthClientProvider | undefined,
    async fetch(url, init) {
      const headers = new Headers(init?.headers);
      onToken(headers.get("authorization"));
      // The standing stream for notifications is optional, and would keep the process alive.
      const isStream = init?.method === "GET" && headers.get("accept")?.includes("event-stream");
      if (isStream && !headers.has("last-event-id")) return new Response(null, { status: 405 });
      return (server.fetch ?? fetch)(url, init);
    },
  });
  return {
    client,
    connect: (timeout) => client.connect(transport, { timeout }),
    mayMissChanges: () => !!client.getServerCapabilities()?.tools?.listChanged,
    lastWords: () => "",
    async close() {
      const close = () => client.close().catch(() => {});
      // Closing aborts the goodbye, should the server not answer it.
      const timer = setTimeout(close, GOODBYE_TIMEOUT);
      await transport.terminateSession().catch(() => {});
      clearTimeout(timer);
      await close();
    },
  };
}

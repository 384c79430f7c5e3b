import { checkFunction, checkName, checkOptions, invalidArgument } from "../../board/check.js";
import { type Duration, toPositiveMillis } from "../../board/duration.js";
import { checkAddress, checkSecrets } from "../check-connection.js";
import type { ToolCallContext } from "../engine.js";
import { checkNeedsApproval } from "../tool.js";

/**
 * How to reach an MCP server: a command to start, or the address of a streamable HTTP endpoint.
 *
 * - All agents of a flock share one connection to it. An idle one does not keep the process alive.
 * - A command's stderr is not printed, but the message of `mcp_failed` has its last part.
 * - Text, structured content, images and PDFs in a result reach the model. Other binary content is
 *   named and left out.
 * - The server's secrets are redacted from results. These are headers such as `authorization`,
 *   OAuth tokens, and `env` values whose name ends in `KEY`, `TOKEN`, `SECRET` or `PASSWORD`.
 * - A run keeps the list of tools that it started with. An HTTP server that says its tools can
 *   change is asked before each run.
 *
 * @example
 * new Flock({ mcpServers: { files: { command: "mcp-server-filesystem", args: ["./docs"] } } });
 */
export type McpServer = {
  /** How long connecting, or a tool call that reports no progress, may take. Default 60 seconds. */
  timeout?: Duration;
  /** Whether a person must approve a call of one of its tools. A function gets the call's input, and the tool's name as `tool`. */
  needsApproval?:
    | boolean
    | ((
        input: Record<string, unknown>,
        context: ToolCallContext & { readonly tool: string },
      ) => boolean | Promise<boolean>);
} & (
  | {
      command: string;
      args?: readonly string[];
      /** The server gets these and a few basics such as `PATH`, not the rest of your environment. */
      env?: Record<string, string>;
      cwd?: string;
    }
  | {
      url: string;
      headers?: Record<string, string>;
      fetch?: typeof fetch;
      /**
       * An `OAuthClientProvider` or an `AuthProvider` of `@modelcontextprotocol/client`. If a
       * person must sign in, runs fail until it holds their tokens.
       */
      authProvider?: { tokens(): unknown; clientInformation(): unknown } | { token(): unknown };
    }
);

export function checkServer(server: McpServer, subject: string): void {
  if (typeof server !== "object" || server === null || !("command" in server || "url" in server)) {
    throw invalidArgument(`${subject} must be { command, args } or { url }.`);
  }
  if ("command" in server) {
    checkOptions(server, ["command", "args", "env", "cwd", "timeout", "needsApproval"], subject);
    checkName(server.command, `${subject}.command`);
    const { args = [], env = {}, cwd } = server;
    if (!Array.isArray(args) || args.some((arg) => typeof arg !== "string")) {
      throw invalidArgument(`${subject}.args must be an array of strings.`);
    }
    checkSecrets(env, `${subject}.env`);
    if (cwd !== undefined) checkName(cwd, `${subject}.cwd`);
  } else {
    checkOptions(
      server,
      ["url", "headers", "fetch", "authProvider", "timeout", "needsApproval"],
      subject,
    );
    checkAddress(server.url, `${subject}.url`);
    checkSecrets(server.headers ?? {}, `${subject}.headers`);
    if (server.fetch !== undefined) checkFunction(server.fetch, `${subject}.fetch`);
    const { token, tokens } = Object(server.authProvider);
    if (server.authProvider !== undefined && typeof (token ?? tokens) !== "function") {
      throw invalidArgument(
        `${subject}.authProvider must be an OAuthClientProvider or an AuthProvider of @modelcontextprotocol/client.`,
      );
    }
  }
  checkNeedsApproval(server.needsApproval, subject);
  if (server.timeout !== undefined) toPositiveMillis(server.timeout, `${subject}.timeout`);
}

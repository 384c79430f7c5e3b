import { invalidArgument, suggest } from "../../board/check.js";
import { FlockError, showName } from "../../board/errors.js";
import { isPlain } from "../../util/copy.js";
import type { Tool } from "../engine.js";
import type { McpLink } from "./link.js";
import { checkServer, type McpServer } from "./server.js";

export type { McpServer };

/** One flock's connections to MCP servers, each opened on first use. */
export interface McpPool {
  /** A server's tools: all of them, or those in `allowed`. */
  tools(server: string, allowed: readonly string[] | undefined): Promise<Tool[]>;
  close(): Promise<void>;
}

/** Checks the configuration at once, and connects to nothing. */
export function createMcpPool(servers: Record<string, McpServer>): McpPool {
  if (!isPlain(servers)) {
    throw invalidArgument(
      "mcpServers must be an object of servers by name: { files: { command } }.",
    );
  }
  const configured = new Map(Object.entries(servers));
  for (const [name, server] of configured) checkServer(server, `mcpServers.${name}`);
  const links = new Map<string, McpLink>();
  let closed = false;

  return {
    async tools(name, allowed) {
      const server = configured.get(name);
      if (!server) {
        throw invalidArgument(
          `mcpServers has no server ${showName(name)}. ${suggest(name, [...configured.keys()])}`,
        );
      }
      const { McpLink } = await import("./link.js");
      if (closed) throw new FlockError("closed", "The flock is closed.", { retryable: false });
      const link = links.get(name) ?? new McpLink(name, server);
      links.set(name, link);
      const tools = await link.tools();
      return (allowed ?? [...tools.keys()]).map((wanted) => {
        const tool = tools.get(wanted);
        if (tool) return withApproval(tool, server);
        throw new FlockError(
          "mcp_failed",
          `The MCP server "${name}" has no tool ${showName(wanted)}. ${suggest(wanted, [...tools.keys()])}`,
          { retryable: false },
        );
      });
    },
    async close() {
      closed = true;
      await Promise.all([...links.values()].map((link) => link.close()));
    },
  };
}

function withApproval(tool: Tool, { needsApproval }: McpServer): Tool {
  if (typeof needsApproval !== "function") return needsApproval ? { ...tool, needsApproval } : tool;
  return {
    ...tool,
    needsApproval: (input, context) =>
      needsApproval(input as Record<string, unknown>, { ...context, tool: tool.name }),
  };
}

import type { Tool } from "../engine.js";

/** How to reach an MCP server. */
export type McpServer = { command: string } | { url: string };

/** One flock's connections to MCP servers, each opened on first use. */
export interface McpPool {
  /** A server's tools: all of them, or those in `allowed`. */
  tools(server: string, allowed: readonly string[] | undefined): Promise<Tool[]>;
  close(): Promise<void>;
}

/** Checks the configuration at once, and connects to nothing. */
export function createMcpPool(_servers: Record<string, McpServer>): McpPool {
  throw new Error("unfinished");
}

import type { CallToolResult } from "@modelcontextprotocol/client";
import { toPositiveMillis } from "../../board/duration.js";
import { FlockError, toError } from "../../board/errors.js";
import { LONGEST_TIMEOUT } from "../../util/alarm.js";
import { argumentValues, secretArguments, secretsInUrl } from "../connection-secrets.js";
import type { Tool } from "../engine.js";
import { isMedia } from "../media.js";
import { Redactor, secretHeaders, secretVariables } from "../redact.js";
import type { McpServer } from "./server.js";
import { type McpSession, prepareSession } from "./session.js";

interface Opened {
  readonly session: McpSession;
  readonly tools: ReadonlyMap<string, Tool>;
}

/** The connection to one MCP server. It opens on first use, and again after it is lost. */
export class McpLink {
  #opening: Promise<Opened> | undefined;
  #closed = false;
  /** Those still connecting too, so that closing does not wait for a server that never answers. */
  readonly #sessions = new Set<McpSession>();
  readonly #timeout: number;
  readonly #redactor: Redactor;
  /** Spares the settings that are no secret, such as a folder, which a result may well name. */
  readonly #resultRedactor: Redactor;

  constructor(
    readonly name: string,
    readonly server: McpServer,
  ) {
    this.#timeout = Math.min(toPositiveMillis(server.timeout ?? "60s", "timeout"), LONGEST_TIMEOUT);
    // A whole command line is often given as the command.
    const args =
      "command" in server ? [...server.command.split(/\s+/).slice(1), ...(server.args ?? [])] : [];
    this.#redactor = new Redactor(
      "command" in server
        ? [...Object.values(server.env ?? {}), ...argumentValues(args)]
        : [...Object.values(server.headers ?? {}), ...secretsInUrl(server.url)],
    );
    this.#resultRedactor = new Redactor(
      "command" in server
        ? [...secretVariables(server.env), ...secretArguments(args)]
        : secretHeaders(server.headers),
    );
  }

  async tools(): Promise<ReadonlyMap<string, Tool>> {
    return (await this.#open()).tools;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#sessions].map((session) => this.#drop(session)));
  }

  #open(): Promise<Opened> {
    this.#opening ??= this.#connect().catch((error) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  async #connect(): Promise<Opened> {
    const session = await prepareSession(this.server);
    if (this.#closed) throw new FlockError("closed", "The flock is closed.", { retryable: false });
    this.#sessions.add(session);
    try {
      await session.connect(this.#timeout);
      const listed = await session.client.listTools(undefined, { timeout: this.#timeout });
      session.client.onclose = () => this.#forget(session);
      const tools = listed.tools.map(
        ({ name, title, description, inputSchema }): Tool => ({
          name,
          description: description ?? title ?? name,
          input: { jsonSchema: inputSchema },
          execute: (input, { signal }) => this.#call(name, input, signal),
        }),
      );
      return { session, tools: new Map(tools.map((tool) => [tool.name, tool])) };
    } catch (error) {
      this.#sessions.delete(session);
      await session.close();
      // Node lists the arguments on the error of a command that did not start.
      delete Object(error).spawnargs;
      const why = this.#redactor.text(`${toError(error).message} ${session.lastWords()}`.trim());
      throw new FlockError(
        "mcp_failed",
        `Could not connect to the MCP server "${this.name}": ${why}`,
        {
          cause: this.#redactor.cause(error),
        },
      );
    }
  }

  async #call(
    name: string,
    input: unknown,
    signal: AbortSignal,
    isRepeat = false,
  ): Promise<unknown> {
    const { session } = await this.#open();
    let result: CallToolResult;
    try {
      const params = { name, arguments: input as Record<string, unknown> };
      result = await session.client.callTool(params, { signal, timeout: this.#timeout });
    } catch (error) {
      // A restarted server no longer knows the session, and has run nothing.
      const { status } = Object(error);
      if ((status === 404 || status === 400) && !isRepeat) {
        await this.#drop(session);
        return this.#call(name, input, signal, true);
      }
      throw this.#failed(toError(error).message);
    }
    const output = readResult(result);
    if (!result.isError) return this.#resultRedactor.data(output);
    throw this.#failed(typeof output === "string" ? output : JSON.stringify(output));
  }

  #failed(message: string): FlockError {
    return new FlockError("mcp_failed", this.#redactor.text(message));
  }

  #forget(session: McpSession): boolean {
    const wasOpen = this.#sessions.delete(session);
    if (wasOpen) this.#opening = undefined;
    return wasOpen;
  }

  async #drop(session: McpSession): Promise<void> {
    if (this.#forget(session)) await session.close();
  }
}

function readResult({ content = [], structuredContent }: CallToolResult): unknown {
  if (content.length === 0) return structuredContent ?? "";
  const parts = content.map((part) => {
    if (part.type === "text") return part.text;
    if (part.type === "resource_link") return part;
    const body = part.type === "resource" ? part.resource : { ...part, blob: part.data };
    if (!("blob" in body)) return body;
    const url = `data:${body.mimeType};base64,${body.blob}`;
    const media = { media: body.mimeType === "application/pdf" ? "pdf" : "image", url };
    return isMedia(media) ? media : `[${body.mimeType ?? "binary"} content, which cannot be shown]`;
  });
  return parts.every((part) => typeof part === "string") ? parts.join("\n") : parts;
}

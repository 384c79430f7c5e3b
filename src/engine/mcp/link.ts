import type { CallToolResult } from "@modelcontextprotocol/client";
import { toPositiveMillis } from "../../board/duration.js";
import { FlockError, toError } from "../../board/errors.js";
import { LONGEST_TIMEOUT } from "../../util/alarm.js";
import { argumentValues, secretArguments, secretsInUrl } from "../connection-secrets.js";
import type { Tool } from "../engine.js";
import { RecentSecrets, secretHeaders, secretVariables } from "../redact.js";
import { readResult } from "./result.js";
import type { McpServer } from "./server.js";
import { type McpSession, prepareSession } from "./session.js";
import { ToolList } from "./tool-list.js";

interface Opened {
  readonly session: McpSession;
  readonly list: ToolList;
}

/** The connection to one MCP server. It opens on first use, and again after it is lost. */
export class McpLink {
  #opening: Promise<Opened> | undefined;
  #closed = false;
  /** Those still connecting too, so that closing does not wait for a server that never answers. */
  readonly #sessions = new Set<McpSession>();
  readonly #timeout: number;
  readonly #secrets: RecentSecrets;
  /** Spares the settings that are no secret, such as a folder, which a result may well name. */
  readonly #resultSecrets: RecentSecrets;

  constructor(
    readonly name: string,
    readonly server: McpServer,
  ) {
    this.#timeout = Math.min(toPositiveMillis(server.timeout ?? "60s", "timeout"), LONGEST_TIMEOUT);
    // A whole command line is often given as the command.
    const args =
      "command" in server ? [...server.command.split(/\s+/).slice(1), ...(server.args ?? [])] : [];
    this.#secrets = new RecentSecrets(
      "command" in server
        ? [...Object.values(server.env ?? {}), ...argumentValues(args)]
        : [...Object.values(server.headers ?? {}), ...secretsInUrl(server.url)],
    );
    this.#resultSecrets = new RecentSecrets(
      "command" in server
        ? [...secretVariables(server.env), ...secretArguments(args)]
        : secretHeaders(server.headers),
    );
  }

  async tools(): Promise<ReadonlyMap<string, Tool>> {
    const isNew = !this.#opening;
    const { session, list } = await this.#open();
    if (isNew) return list.known;
    try {
      return await list.current();
    } catch (error) {
      // The server is asked again for the next run, and a call will tell the model what is wrong.
      if (!isSessionLost(error)) return list.known;
      await this.#drop(session);
      return (await this.#open()).list.known;
    }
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
    const session = await prepareSession(this.server, (token) => {
      this.#secrets.add(token);
      this.#resultSecrets.add(token);
    });
    if (this.#closed) throw new FlockError("closed", "The flock is closed.", { retryable: false });
    this.#sessions.add(session);
    try {
      const list = new ToolList(session, this.#timeout, (...call) => this.#call(...call));
      await session.connect(this.#timeout);
      await list.current();
      session.client.onclose = () => this.#forget(session);
      return { session, list };
    } catch (error) {
      this.#sessions.delete(session);
      await session.close();
      // Node lists the arguments on the error of a command that did not start.
      delete Object(error).spawnargs;
      const { redactor } = this.#secrets;
      const why = redactor.text(`${toError(error).message} ${session.lastWords()}`.trim());
      throw new FlockError(
        "mcp_failed",
        `Could not connect to the MCP server "${this.name}": ${why}`,
        { cause: redactor.cause(error) },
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
      result = await session.client.callTool(params, {
        signal,
        timeout: this.#timeout,
        // A server sends progress only for a call that has a listener.
        onprogress() {},
        resetTimeoutOnProgress: true,
      });
    } catch (error) {
      if (isSessionLost(error) && !isRepeat) {
        await this.#drop(session);
        return this.#call(name, input, signal, true);
      }
      throw this.#failed(toError(error).message);
    }
    const output = readResult(this.#resultSecrets.redactor.data(result) as CallToolResult);
    if (!result.isError) return output;
    throw this.#failed(typeof output === "string" ? output : JSON.stringify(output));
  }

  #failed(message: string): FlockError {
    return new FlockError("mcp_failed", this.#secrets.redactor.text(message));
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

/** A restarted server no longer knows the session, and has run nothing. */
function isSessionLost(error: unknown): boolean {
  const { status } = Object(error);
  return status === 404 || status === 400;
}

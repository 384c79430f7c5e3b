import { isDeepStrictEqual } from "node:util";
import type { Tool } from "../engine.js";
import type { McpSession } from "./session.js";

type Tools = ReadonlyMap<string, Tool>;
type Call = (name: string, input: unknown, signal: AbortSignal) => unknown;

/** The tools of one session, listed again when they may have changed. */
export class ToolList {
  /** The last list that came. */
  known: Tools = new Map();
  /** Unset when the next reader has to ask the server. */
  #listing: Promise<Tools> | undefined;

  constructor(
    private readonly session: McpSession,
    private readonly timeout: number,
    private readonly call: Call,
  ) {
    session.client.setNotificationHandler("notifications/tools/list_changed", () => {
      this.#listing = undefined;
    });
  }

  current(): Promise<Tools> {
    if (this.#listing) return this.#listing;
    const listing = this.#list();
    const forget = () => {
      if (this.#listing === listing) this.#listing = undefined;
    };
    this.#listing = listing;
    listing.then(() => this.session.mayMissChanges() && forget(), forget);
    return listing;
  }

  async #list(): Promise<Tools> {
    const options = { timeout: this.timeout, cacheMode: "refresh" } as const;
    const listed = await this.session.client.listTools(undefined, options);
    const tools = listed.tools.map(({ name, title, inputSchema, ...rest }): Tool => {
      const description = rest.description ?? title ?? name;
      const input = { jsonSchema: inputSchema };
      const old = this.known.get(name);
      // Requests are compiled again when a tool is another object.
      if (old?.description === description && isDeepStrictEqual(old.input, input)) return old;
      const execute: Tool["execute"] = (input, { signal }) => this.call(name, input, signal);
      return { name, description, input, execute };
    });
    this.known = new Map(tools.map((tool) => [tool.name, tool]));
    return this.known;
  }
}

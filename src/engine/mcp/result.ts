import { isDeepStrictEqual } from "node:util";
import type { CallToolResult } from "@modelcontextprotocol/client";
import { isPlain } from "../../util/copy.js";
import { isMedia } from "../media.js";
import { unquote } from "../schema/decode.js";

/** What a model is given for the result of an MCP tool. */
export function readResult({ content = [], structuredContent: data }: CallToolResult): unknown {
  if (content.length === 0) return data ?? "";
  const parts = content.map((part) => {
    if (part.type === "text") return part.text;
    if (part.type === "resource_link") return part;
    const body = part.type === "resource" ? part.resource : { ...part, blob: part.data };
    if (!("blob" in body)) return body;
    const url = `data:${body.mimeType};base64,${body.blob}`;
    const media = { media: body.mimeType === "application/pdf" ? "pdf" : "image", url };
    return isMedia(media) ? media : `[${body.mimeType ?? "binary"} content, which cannot be shown]`;
  });
  if (data !== undefined && data !== null && !parts.some((part) => repeats(part, data)))
    parts.push(JSON.stringify(data));
  return parts.every((part) => typeof part === "string") ? parts.join("\n") : parts;
}

/** Many servers send the data as text too. Some wrap a bare value as `{ result }`. */
function repeats(part: unknown, data: unknown): boolean {
  const bare = isPlain(data) && Object.keys(data).length === 1 ? data.result : undefined;
  return [data, bare].some((value) => isDeepStrictEqual(unquote(part), value));
}

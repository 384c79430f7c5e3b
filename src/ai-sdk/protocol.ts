import type { Dialect } from "../engine/schema/dialects.js";
import type { Part, Protocol } from "../engine/wire/protocol.js";
import type { Message, MessagePart } from "./language-model.js";
import { SdkReader } from "./reader.js";

/** What sets one provider package apart. */
export interface Habits {
  readonly dialect: Dialect;
  readonly signsRequest?: boolean;
  readonly propertyNames?: RegExp;
  /** It takes a tool for strict unless it is told `strict: false`. */
  readonly needsStrictFlag?: boolean;
  /** Its API cannot mark a result as failed, so the package would wrap the message in JSON. */
  readonly lacksErrorFlag?: boolean;
}

/**
 * The AI SDK's provider interface as a protocol of the model loop. The fields that the loop reads
 * or leaves out have the names that they have in the other protocols, and `send` renames them.
 */
export function sdkProtocol(habits: Habits, send: Protocol["send"]): Protocol {
  const { needsStrictFlag, lacksErrorFlag, ...shared } = habits;
  return {
    ...shared,
    api: "ai-sdk",
    noToolChoice: { type: "none" },
    fixedFields: ({ settings, system, tools, format }) => ({
      system,
      stream: settings.stream,
      temperature: settings.temperature,
      top_p: settings.topP,
      max_tokens: settings.maxOutputTokens,
      reasoning: settings.reasoningEffort,
      responseFormat: format && { type: "json", ...(format !== "json" && format) },
      tools: tools.length
        ? tools.map(({ name, description, schema, strict }) => ({
            type: "function",
            name,
            description,
            inputSchema: schema,
            ...((strict || needsStrictFlag) && { strict }),
          }))
        : undefined,
    }),
    withConversation: (fixed, messages) => ({ ...fixed, messages }),
    userItem: (parts): Message => ({ role: "user", content: parts.map(userPart) }),
    assistantItem: (text): Message => ({ role: "assistant", content: [{ type: "text", text }] }),
    callItems: (text, calls): Message[] => [
      {
        role: "assistant",
        content: [
          ...(text.trim() ? [{ type: "text", text } as const] : []),
          ...calls.map(({ id, name, arguments: json }) => ({
            type: "tool-call" as const,
            toolCallId: id,
            toolName: name,
            input: JSON.parse(json),
          })),
        ],
      },
    ],
    resultItems: (results): Message[] => [
      {
        role: "tool",
        content: results.map(({ id, text, failed }) => ({
          type: "tool-result",
          toolCallId: id,
          output: { type: failed && !lacksErrorFlag ? "error-text" : "text", value: text },
        })),
      },
    ],
    send,
    reader: (sink) => new SdkReader(sink),
  };
}

function userPart(part: Part): MessagePart {
  if (typeof part === "string") return { type: "text", text: part };
  const usual = part.media === "pdf" ? "application/pdf" : "image/*";
  return { type: "file", mediaType: /^data:([^;]+)/.exec(part.url)?.[1] ?? usual, url: part.url };
}

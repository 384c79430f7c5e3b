import { createHash } from "node:crypto";
import { anthropicFault, toolFault } from "./schema-rules.js";
import { inputText, isValidName, pieces } from "./turn.js";

/** Thinking is signed over all that came before it. */
const sign = ({ system, tools }, before) =>
  createHash("sha256")
    .update(JSON.stringify([system, tools, before]))
    .digest("hex");

export const messages = {
  view: (body) => ({
    system: body.system[0].text,
    conversation: body.messages,
    schema: body.output_config?.format?.schema,
    jsonMode: false,
    tools: (body.tools ?? []).map((tool) => ({ ...tool, schema: tool.input_schema })),
    results: body.messages
      .flatMap(({ content }) => content)
      .filter(({ type }) => type === "tool_result")
      .map(({ content }) => content),
  }),

  refuse(body, { schema, tools }) {
    if (!body.max_tokens) return "max_tokens: Field required";
    const sampling = ["temperature", "top_p", "top_k"].find((field) => field in body);
    if (sampling) return `\`${sampling}\` is deprecated for this model.`;
    if (/any|tool/.test(body.tool_choice?.type)) return "tool_choice: forcing is not supported.";
    for (const [index, { content }] of body.messages.entries()) {
      if (content.length === 0) return "messages: content must not be empty";
      if (content.at(-1).type.endsWith("thinking")) return "The last block cannot be `thinking`.";
      for (const block of content) {
        if (block.type === "text" && !block.text.trim()) return "text blocks must not be blank";
        if (
          block.type === "thinking" &&
          block.signature !== sign(body, body.messages.slice(0, index))
        ) {
          return "Invalid `signature` in `thinking` block";
        }
        if (block.type !== "tool_use") continue;
        if (typeof block.input !== "object") return "tool_use.input: should be a dictionary";
        if (!body.messages[index + 1]?.content.some((next) => next.tool_use_id === block.id)) {
          return "`tool_use` ids were found without `tool_result` blocks";
        }
      }
    }
    if (tools.some(({ name }) => !isValidName(name))) return "name: should match pattern";
    const strict = tools.filter((tool) => tool.strict).map((tool) => tool.schema);
    const fault =
      anthropicFault([schema ?? [], strict].flat(), strict.length) ??
      tools.map((tool) => toolFault(tool.schema)).find(Boolean);
    return fault && `Invalid schema: ${fault}`;
  },

  reply({ text, thinking, calls = [], stop }, number, body) {
    const stops = { length: "max_tokens", refusal: "refusal", pause: "pause_turn" };
    return {
      id: `msg_${number}`,
      type: "message",
      role: "assistant",
      model: "fake-2030",
      content: [
        thinking && {
          type: "thinking",
          thinking: "Let me think.",
          signature: sign(body, body.messages),
        },
        thinking && { type: "redacted_thinking", data: "sealed" },
        text !== undefined && { type: "text", text },
        ...calls.map((call, index) => ({
          type: "tool_use",
          id: `toolu_${number}_${index}`,
          ...call,
        })),
      ].filter(Boolean),
      stop_reason: stops[stop] ?? (calls.length ? "tool_use" : "end_turn"),
      usage: {
        input_tokens: 50,
        cache_read_input_tokens: 40,
        cache_creation_input_tokens: 10,
        output_tokens: 20,
        output_tokens_details: { thinking_tokens: 5 },
      },
    };
  },

  events: ({ content, stop_reason, usage, ...message }) => [
    {
      type: "message_start",
      message: {
        ...message,
        content: [],
        usage: { ...usage, output_tokens: 1, output_tokens_details: null },
      },
    },
    { type: "ping" },
    ...content.flatMap((block, index) => {
      const [empty, deltas] = split(block);
      return [
        { type: "content_block_start", index, content_block: { ...block, ...empty } },
        ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
        { type: "content_block_stop", index },
      ];
    }),
    {
      type: "message_delta",
      delta: { stop_reason },
      usage: { ...usage, cache_read_input_tokens: null },
    },
    { type: "message_stop" },
  ],

  overloaded: { type: "error", error: { type: "overloaded_error", message: "Overloaded" } },
};

function split(block) {
  switch (block.type) {
    case "text":
      return [{ text: "" }, pieces(block.text).map((text) => ({ type: "text_delta", text }))];
    case "tool_use":
      return [
        { input: {} },
        pieces(inputText(block)).map((partial_json) => ({
          type: "input_json_delta",
          partial_json,
        })),
      ];
    case "thinking":
      return [
        { thinking: "", signature: "" },
        [
          ...pieces(block.thinking).map((thinking) => ({ type: "thinking_delta", thinking })),
          { type: "signature_delta", signature: block.signature },
        ],
      ];
    default:
      return [{}, []];
  }
}

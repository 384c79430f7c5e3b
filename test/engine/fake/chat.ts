import { openaiRefusal } from "./responses.js";
import { inputText, pieces } from "./turn.js";

export const chat = {
  view: (body) => ({
    system: body.messages[0].content,
    conversation: body.messages.slice(1),
    schema: body.response_format?.json_schema?.schema,
    jsonMode: body.response_format?.type === "json_object",
    tools: (body.tools ?? []).map((tool) => ({
      ...tool.function,
      schema: tool.function.parameters,
    })),
    results: body.messages.filter(({ role }) => role === "tool").map(({ content }) => content),
  }),

  refuse(body, view) {
    if (body.stream_options && !body.stream) return "'stream_options' needs 'stream'.";
    if (/^o\d/.test(body.model) && "max_tokens" in body)
      return "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead.";
    if (/^gpt-6/.test(body.model) && body.tools)
      return "Function tools with reasoning are not supported.";
    for (const [index, { tool_calls = [] }] of body.messages.entries()) {
      if (!tool_calls.every((call) => isJsonObject(call.function.arguments))) {
        return "invalid tool call arguments";
      }
      const answered = body.messages.slice(index + 1, index + 1 + tool_calls.length);
      if (
        !tool_calls.every(({ id }) => id && answered.some((message) => message.tool_call_id === id))
      ) {
        return "An assistant message with 'tool_calls' must be followed by their results.";
      }
    }
    return openaiRefusal(view, body.response_format?.json_schema?.name);
  },

  reply({ text, thinking, calls = [], stop }, number) {
    const message = {
      role: "assistant",
      content: stop === "refusal" ? null : (text ?? null),
      refusal: stop === "refusal" ? text : null,
      reasoning_content: thinking ? "Let me think this through." : undefined,
      tool_calls: calls.map((call, index) => ({
        id: `call_${number}_${index}`,
        type: "function",
        function: { name: call.name, arguments: inputText(call) },
      })),
    };
    const usual = calls.length ? "tool_calls" : "stop";
    return {
      id: `chatcmpl_${number}`,
      model: "fake-2030",
      choices: [
        { message, finish_reason: { length: "length", filter: "content_filter" }[stop] ?? usual },
      ],
      usage: {
        prompt_tokens: 100,
        prompt_tokens_details: { cached_tokens: 40, cache_write_tokens: 10 },
        completion_tokens: 20,
        completion_tokens_details: { reasoning_tokens: 5 },
      },
    };
  },

  events({ id, model, choices: [{ message, finish_reason }], usage }, body) {
    const deltas = [
      { role: "assistant", content: "" },
      ...["reasoning_content", "refusal", "content"].flatMap((field) =>
        pieces(message[field] ?? "").map((piece) => ({ [field]: piece })),
      ),
      ...message.tool_calls.flatMap((call, index) => [
        { tool_calls: [{ index, ...call, function: { name: call.function.name, arguments: "" } }] },
        ...pieces(call.function.arguments).map((piece) => ({
          tool_calls: [{ index, function: { arguments: piece } }],
        })),
      ]),
    ];
    return [
      ...deltas.map((delta) => ({ id, model, choices: [{ delta, finish_reason: null }] })),
      { id, model, choices: [{ delta: {}, finish_reason }] },
      ...(body.stream_options?.include_usage || !body.stream
        ? [{ id, model, choices: [], usage }]
        : []),
      "[DONE]",
    ];
  },

  overloaded: { error: { code: 503, message: "Overloaded" } },
};

function isJsonObject(text) {
  try {
    return JSON.parse(text).constructor === Object;
  } catch {
    return false;
  }
}

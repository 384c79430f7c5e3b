import { openaiFault, toolFault } from "./schema-rules.js";
import { inputText, isValidName, pieces } from "./turn.js";

export const responses = {
  view: (body) => ({
    // The AI SDK sends the system prompt as the first item.
    system: body.instructions ?? body.input[0].content,
    conversation: body.instructions === undefined ? body.input.slice(1) : body.input,
    schema: body.text?.format?.schema,
    jsonMode: body.text?.format?.type === "json_object",
    tools: (body.tools ?? []).map((tool) => ({ ...tool, schema: tool.parameters })),
    results: body.input
      .filter((item) => item.type === "function_call_output")
      .map((item) => item.output),
  }),

  refuse(body, view) {
    if (/^(o\d|gpt-[56])/.test(body.model)) {
      const name = ["temperature", "top_p"].find((field) => field in body);
      if (name) return `Unsupported parameter: '${name}' is not supported with this model.`;
    }
    if (view.tools.some((tool) => tool.type === "function" && tool.strict === undefined))
      return "Missing parameter: 'strict'.";
    for (const [index, item] of body.input.entries()) {
      const isAnswered = body.input.some((other) => other.output && other.call_id === item.call_id);
      if (item.type === "function_call" && !isAnswered)
        return "No tool output found for function call.";
      if (item.type === "reasoning" && !item.encrypted_content)
        return `Item '${item.id}' not found.`;
      if (item.type === "reasoning" && body.input[index + 1]?.role === "user")
        return `Item '${item.id}' was provided without its required following item.`;
      if (item.id?.endsWith("_0_reasoned") && body.input[index - 1]?.type !== "reasoning") {
        return `Item '${item.id}' was provided without its required 'reasoning' item.`;
      }
    }
    return openaiRefusal(view, body.text?.format?.name);
  },

  reply({ text, commentary, thinking, calls = [], stop }, number) {
    const message = (content, phase) => ({
      type: "message",
      role: "assistant",
      phase,
      content: [content],
    });
    const said =
      stop === "refusal"
        ? { type: "refusal", refusal: text }
        : { type: "output_text", text, annotations: [] };
    const output = [
      commentary &&
        message({ type: "output_text", text: commentary, annotations: [] }, "commentary"),
      text !== undefined && message(said, "final_answer"),
      ...calls.map((call, index) => ({
        type: "function_call",
        status: "completed",
        call_id: `call_${number}_${index}`,
        name: call.name,
        arguments: inputText(call),
      })),
    ]
      .filter(Boolean)
      .map((item, index) => ({
        ...item,
        id: `item_${number}_${index}${thinking ? "_reasoned" : ""}`,
      }));
    if (thinking)
      output.unshift({
        type: "reasoning",
        id: `rs_${number}`,
        summary: [],
        encrypted_content: "sealed",
      });
    const reason = { length: "max_output_tokens", filter: "content_filter" }[stop];
    return {
      id: `resp_${number}`,
      model: "fake-2030",
      created_at: 1_900_000_000,
      status: reason ? "incomplete" : "completed",
      incomplete_details: reason ? { reason } : null,
      error: null,
      output,
      usage: {
        input_tokens: 100,
        input_tokens_details: { cached_tokens: 40, cache_write_tokens: 10 },
        output_tokens: 20,
        output_tokens_details: { reasoning_tokens: 5 },
      },
    };
  },

  events: (response) => [
    {
      type: "response.created",
      response: { ...response, status: "in_progress", output: [], usage: null },
    },
    ...response.output.flatMap((item, output_index) => [
      {
        type: "response.output_item.added",
        output_index,
        item: { ...item, content: [], arguments: "" },
      },
      ...pieces(item.content?.[0].text ?? "").map((delta) => ({
        type: "response.output_text.delta",
        item_id: item.id,
        output_index,
        delta,
      })),
      ...pieces(item.arguments ?? "").map((delta) => ({
        type: "response.function_call_arguments.delta",
        item_id: item.id,
        output_index,
        delta,
      })),
      { type: "response.output_item.done", output_index, item },
    ]),
    {
      type: `response.${response.status}`,
      response: {
        ...response,
        output: response.output.map((item) => ({ ...item, encrypted_content: undefined })),
      },
    },
  ],

  overloaded: { type: "error", code: "server_is_overloaded", message: "Overloaded" },
};

/** What both of OpenAI's protocols refuse. */
export function openaiRefusal({ schema, tools, jsonMode, conversation }, formatName) {
  if (schema && !isValidName(formatName)) return "Invalid 'name': string does not match pattern.";
  if (schema && openaiFault(schema))
    return `Invalid schema for response_format: ${openaiFault(schema)}.`;
  if (jsonMode && !/json/i.test(JSON.stringify(conversation)))
    return "Messages must contain the word 'json'.";
  for (const tool of tools.filter(({ type }) => type !== "web_search")) {
    if (!isValidName(tool.name)) return "Invalid 'name': string does not match pattern.";
    const fault = tool.strict ? openaiFault(tool.schema) : toolFault(tool.schema);
    if (fault) return `Invalid schema for function '${tool.name}': ${fault}.`;
  }
}

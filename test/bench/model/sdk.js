// The least an SDK's user can do: send a ready schema, join the streamed text and parse it as JSON.
import { z } from "../workloads/zod.js";
import { CODE, INSTRUCTIONS, reviewSchema } from "./task.js";

const schema = z.toJSONSchema(reviewSchema);
const format = { name: "Review", schema, strict: true };
const shared = { model: "fake", stream: true };

const APIS = {
  responses: {
    send: (client, message) =>
      client.responses.create({
        ...shared,
        instructions: INSTRUCTIONS,
        input: [message],
        text: { format: { type: "json_schema", ...format } },
      }),
    textOf: (event) => (event.type === "response.output_text.delta" ? event.delta : undefined),
  },
  chat: {
    send: (client, message) =>
      client.chat.completions.create({
        ...shared,
        messages: [{ role: "system", content: INSTRUCTIONS }, message],
        response_format: { type: "json_schema", json_schema: format },
        stream_options: { include_usage: true },
      }),
    textOf: (chunk) => chunk.choices[0]?.delta.content,
  },
  messages: {
    send: (client, message) =>
      client.messages.create({
        ...shared,
        max_tokens: 16_000,
        system: INSTRUCTIONS,
        messages: [message],
        output_config: { format: { type: "json_schema", schema } },
      }),
    textOf: (event) => event.delta?.text,
  },
};

// By path, to get the copies that dist/ imports.
async function connect(api, origin) {
  const apiKey = "bench-key";
  if (api === "messages") {
    const { Anthropic } = await import("../../../node_modules/@anthropic-ai/sdk/index.mjs");
    return new Anthropic({ apiKey, baseURL: origin, openTelemetry: false });
  }
  const { OpenAI } = await import("../../../node_modules/openai/index.mjs");
  return new OpenAI({ apiKey, baseURL: `${origin}/v1` });
}

export async function prepare(api, origin) {
  const client = await connect(api, origin);
  const { send, textOf } = APIS[api];
  return async () => {
    const stream = await send(client, { role: "user", content: JSON.stringify(CODE) });
    let text = "";
    for await (const event of stream) text += textOf(event) ?? "";
    return JSON.parse(text);
  };
}

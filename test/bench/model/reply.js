/** What the fake model answers: about 50 tokens, sent as one event each. */
export const REPLY = {
  verdict: "approve",
  reasons: [
    "The change keeps the public interface as it was.",
    "Each new branch has a test that fails without it.",
    "Errors name their cause and say what to do next.",
  ],
};

const text = JSON.stringify(REPLY);
const tokens = text.match(/.{1,4}/g);
const model = "fake";
const usage = { input_tokens: 100, output_tokens: tokens.length };

const named = (events) =>
  events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);

function responses() {
  const item = { id: "msg_1", type: "message", role: "assistant", content: [] };
  const done = { ...item, content: [{ type: "output_text", text, annotations: [] }] };
  const response = { id: "resp_1", model, status: "in_progress", output: [] };
  const place = { item_id: item.id, output_index: 0, content_index: 0 };
  return named([
    { type: "response.created", response },
    { type: "response.output_item.added", output_index: 0, item },
    ...tokens.map((delta) => ({ type: "response.output_text.delta", ...place, delta })),
    { type: "response.output_item.done", output_index: 0, item: done },
    {
      type: "response.completed",
      response: { ...response, status: "completed", output: [done], usage },
    },
  ]);
}

function chat() {
  const choice = (delta, finish_reason = null) => ({
    choices: [{ index: 0, delta, finish_reason }],
  });
  const chunks = [
    choice({ role: "assistant", content: "" }),
    ...tokens.map((content) => choice({ content })),
    choice({}, "stop"),
    { choices: [], usage: { prompt_tokens: 100, completion_tokens: tokens.length } },
  ].map((chunk) =>
    JSON.stringify({ id: "chat_1", object: "chat.completion.chunk", model, ...chunk }),
  );
  return [...chunks, "[DONE]"].map((data) => `data: ${data}\n\n`);
}

function messages() {
  return named([
    {
      type: "message_start",
      message: { id: "msg_1", role: "assistant", model, content: [], usage },
    },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    ...tokens.map((text) => ({
      type: "content_block_delta",
      index: 0,
      delta: { type: "text_delta", text },
    })),
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: "end_turn" }, usage },
    { type: "message_stop" },
  ]);
}

/** The reply's server-sent events, by the path that is asked. */
export const EVENTS = {
  "/v1/responses": responses(),
  "/v1/chat/completions": chat(),
  "/v1/messages": messages(),
};

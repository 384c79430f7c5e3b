// Stands in for a provider's model, such as openai("gpt-4.1") from @ai-sdk/openai. It goes by keywords.
import { simulateReadableStream } from "ai";
import { MockLanguageModelV3 } from "ai/test";

type Prompt = Parameters<MockLanguageModelV3["doStream"]>[0]["prompt"];
type Turn = string | { tool: string; input: object };

const STORY =
  "Once there was a kettle that would not whistle. It boiled on time, it poured without a drip, and every morning it kept quite still. ";

function nextTurn(prompt: Prompt): Turn {
  const [part] = prompt.at(-1)?.content ?? [];
  if (typeof part === "object" && part.type === "tool-result") {
    if (part.output.type !== "text") return "Nothing was refunded. Your orders stay as they are.";
    const result = JSON.parse(part.output.value);
    if (part.toolName === "refund") return `Done. Order ${result.order} is refunded.`;
    const orders: { order: number; item: string; status: string }[] = result;
    return orders
      .map(({ order, item, status }) => `The ${item} (${order}) is ${status}.`)
      .join(" ");
  }

  const questions = prompt.flatMap(({ role, content }) =>
    role === "user" && content[0]?.type === "text" ? content[0].text : [],
  );
  const question = questions.at(-1) ?? "";
  if (/refund/i.test(question)) {
    // Without a number it takes the first order that the thread has mentioned.
    const [order] =
      /\d+/.exec(question) ?? /(?<=\()\d+/.exec(JSON.stringify(prompt.slice(1))) ?? [];
    return order ? { tool: "refund", input: { order: Number(order) } } : "Which order number?";
  }
  if (/order/i.test(question)) return { tool: "orders", input: {} };
  if (/story/i.test(question)) return `${STORY.repeat(20)}The end.`;
  return `I am a scripted model, and this is your message number ${questions.length}. Ask me about your orders, for a refund, or for a story.`;
}

export const scriptedModel = new MockLanguageModelV3({
  provider: "scripted",
  modelId: "shop",
  async doStream({ prompt }) {
    const turn = nextTurn(prompt);
    const id = `call_${prompt.length}`;
    const content =
      typeof turn === "string"
        ? [
            { type: "text-start", id } as const,
            ...turn.split(/(?<= )/).map((delta) => ({ type: "text-delta", id, delta }) as const),
            { type: "text-end", id } as const,
          ]
        : [
            {
              type: "tool-call",
              toolCallId: id,
              toolName: turn.tool,
              input: JSON.stringify(turn.input),
            } as const,
          ];
    const finish = {
      type: "finish",
      finishReason: { unified: typeof turn === "string" ? "stop" : "tool-calls", raw: undefined },
      usage: {
        inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
        outputTokens: { total: 0, text: 0, reasoning: 0 },
      },
    } as const;
    return { stream: simulateReadableStream({ chunks: [...content, finish], chunkDelayInMs: 50 }) };
  },
});

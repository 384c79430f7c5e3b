import type { TokenUsage } from "../../board/usage.js";
import type { Service } from "../service.js";
import type { Settings } from "../settings.js";
import type { Reply } from "../wire/protocol.js";

// Attributes from OpenTelemetry's conventions for generative AI.

export function describeCall(
  { name, service, settings }: { name: string; service: Service; settings: Settings },
  maxOutputTokens: number | undefined,
) {
  return {
    "gen_ai.operation.name": "chat",
    "gen_ai.provider.name": service.provider.traceName ?? service.name,
    "gen_ai.output.type": "json",
    "gen_ai.request.model": name,
    "gen_ai.request.max_tokens": maxOutputTokens,
    "gen_ai.request.temperature": settings.temperature,
    "gen_ai.request.top_p": settings.topP,
  };
}

export function describeReply({ id, model, reason }: Reply) {
  return {
    "gen_ai.response.id": id,
    "gen_ai.response.model": model,
    "gen_ai.response.finish_reasons": [reason],
  };
}

export function describeUsage(usage: TokenUsage | undefined) {
  return {
    "gen_ai.usage.input_tokens": usage?.inputTokens,
    "gen_ai.usage.output_tokens": usage?.outputTokens,
    "gen_ai.usage.cache_read.input_tokens": usage?.cachedTokens,
    "gen_ai.usage.cache_write.input_tokens": usage?.cacheWriteTokens,
    "gen_ai.usage.reasoning.output_tokens": usage?.reasoningTokens,
  };
}

export function describeToolCall(name: string, id: string) {
  return {
    "gen_ai.operation.name": "execute_tool",
    "gen_ai.tool.name": name,
    "gen_ai.tool.call.id": id,
    "gen_ai.tool.type": "function",
  };
}

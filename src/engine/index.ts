export type { Embed, EmbedOptions } from "./embed/embed.js";
export { type OpenAIEmbedOptions, openaiEmbed } from "./embed/openai-embed.js";
export type {
  AgentSpec,
  Approval,
  Engine,
  EngineRequest,
  EngineSpan,
  Logger,
  ModelCall,
  ModelChunk,
  ModelSettings,
  OutputMode,
  OutputSpec,
  Reservation,
  RunEngineRequest,
  SpanOptions,
  StepFunction,
  Tool,
  ToolCallContext,
  ToolContext,
  ValidatedOutput,
} from "./engine.js";
export {
  ModelFilteredError,
  ModelInvalidReplyError,
  ModelRefusalError,
  ModelReplyError,
  ModelRequestError,
  ModelTruncatedError,
  type RequestFailure,
} from "./errors.js";
export {
  type AnthropicOptions,
  anthropic,
  type OpenAICompatibleOptions,
  type OpenAIOptions,
  openai,
  openaiCompatible,
} from "./factories.js";
export { fallback } from "./fallback.js";
export type { McpServer } from "./mcp/server.js";
export { type Media, type MediaSource, media } from "./media.js";
export { type ToolOptions, tool } from "./tool.js";

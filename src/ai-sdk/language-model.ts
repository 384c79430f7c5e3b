// The part of the AI SDK's provider interface that the adapter uses. It is written out here because
// `ai` 6 takes versions 2 and 3 of that interface, `ai` 7 takes 4 as well, and either may be installed.

export interface SdkModel {
  readonly specificationVersion: "v2" | "v3" | "v4";
  /** Such as `"openai.responses"`. */
  readonly provider: string;
  readonly modelId: string;
  /** The addresses that the provider fetches itself, by media type. */
  readonly supportedUrls?: UrlPatterns | PromiseLike<UrlPatterns>;
  doStream(options: object): PromiseLike<{ stream: ReadableStream<StreamPart> }>;
  doGenerate(options: object): PromiseLike<GenerateResult>;
}

type UrlPatterns = Record<string, RegExp[]>;

/** Settings or data for one provider package or another, by its name: `{ openai: { … } }`. */
export type ProviderOptions = Record<string, Record<string, unknown>>;

/** A message of a prompt, as plain JSON so that a run can record it. */
export interface Message {
  readonly role: "system" | "user" | "assistant" | "tool";
  readonly content: readonly MessagePart[];
}

export type MessagePart = { providerOptions?: ProviderOptions } & (
  | { type: "text" | "reasoning"; text: string }
  | { type: "file"; mediaType: string; url: string }
  | { type: "custom"; kind: string }
  | ({ type: "tool-call"; input: unknown; providerExecuted?: boolean } & CallName)
  | { type: "tool-result"; toolCallId: string; toolName?: string; output: object }
);

interface CallName {
  toolCallId: string;
  toolName: string;
}

/** One piece of a reply. Other types exist, such as sources and files, and are passed over. */
export type Content = { providerMetadata?: ProviderOptions } & (
  | { type: "text" | "reasoning"; text: string }
  | { type: "custom"; kind: string }
  | ({ type: "tool-call"; input: string; providerExecuted?: boolean } & CallName)
  | ({ type: "tool-result"; result: unknown; isError?: boolean; preliminary?: boolean } & CallName)
);

export type StreamPart =
  | Content
  | ({ id: string; providerMetadata?: ProviderOptions } & (
      | { type: `${"text" | "reasoning"}-${"start" | "end"}` }
      | { type: `${"text" | "reasoning"}-delta`; delta: string }
      | { type: "tool-input-start"; toolName: string }
      | { type: "tool-input-delta"; delta: string }
    ))
  | { type: "stream-start"; warnings?: Warning[] }
  | { type: "response-metadata"; id?: string; modelId?: string }
  | ({ type: "finish" } & Finish)
  | { type: "error"; error: unknown };

export interface GenerateResult extends Finish {
  content: Content[];
  warnings?: Warning[];
  response?: { id?: string; modelId?: string };
}

/** Version 2 has the plain string and the flat counts. */
export interface Finish {
  finishReason: string | { unified: string; raw?: string };
  usage?: {
    inputTokens?: number | { total?: number; cacheRead?: number; cacheWrite?: number };
    outputTokens?: number | { total?: number; reasoning?: number };
    cachedInputTokens?: number;
    reasoningTokens?: number;
  };
}

export interface Warning {
  feature?: string;
  setting?: string;
  details?: string;
  message?: string;
}

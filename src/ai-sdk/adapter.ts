import type { Engine } from "../engine/engine.js";
import { createEvaluator } from "../engine/model/evaluate.js";
import type { Provider } from "../engine/providers.js";
import { RecentSecrets, secretHeaders, secretVariables } from "../engine/redact.js";
import { OPENAI_STRICT } from "../engine/schema/dialects.js";
import type { Settings } from "../engine/settings.js";
import type { Connection } from "../engine/wire/connect.js";
import { messages as anthropicMessages } from "../engine/wire/messages.js";
import type { Protocol } from "../engine/wire/protocol.js";
import { fromSdkError } from "./failure.js";
import type { Message, ProviderOptions, SdkModel } from "./language-model.js";
import { toPrompt } from "./prompt.js";
import { type Habits, sdkProtocol } from "./protocol.js";

/** Options that go to the model with every call, under the AI SDK's own names. */
export interface CallOptions {
  readonly providerOptions?: ProviderOptions;
  readonly headers?: Record<string, string>;
}

const IS_OPENAI = /^(openai|azure)\.responses$/;

/** Puts an AI SDK model under the model loop. */
export function adapt(model: SdkModel, settings: Settings, given: CallOptions): Engine {
  // "openai.responses" becomes "openai", so that `prices` finds the model under its usual id.
  const name = model.provider.split(".")[0] as string;
  const id = `${name}/${model.modelId}`;
  const options = IS_OPENAI.test(model.provider) ? withoutStoring(name, given) : given;
  const secrets = new RecentSecrets([
    ...secretHeaders(given.headers),
    ...secretVariables(process.env),
  ]);
  const connection: Connection = {
    client: model,
    host: "its provider",
    relocated: false,
    get redactor() {
      return secrets.redactor;
    },
  };

  const send: Protocol["send"] = async (_, body, { signal }) => {
    const { system, messages, stream, top_p, max_tokens, tool_choice, ...fields } = body;
    for (const secret of await keysOf(model)) secrets.add(secret);
    try {
      const call = {
        ...options,
        ...fields,
        prompt: await toPrompt(model, id, system as string, messages as Message[]),
        topP: top_p,
        maxOutputTokens: max_tokens,
        toolChoice: tool_choice,
        abortSignal: signal,
      };
      if (!stream) return { whole: await model.doGenerate(call) };
      // Raw chunks include the keep-alive events, which tell a slow model from a stalled connection.
      return { events: (await model.doStream({ ...call, includeRawChunks: true })).stream };
    } catch (error) {
      throw fromSdkError(error, id, secrets.redactor);
    }
  };

  const protocol = sdkProtocol(habitsOf(model), send);
  const service = { name, provider: providerOf(model), api: protocol.api };
  return createEvaluator(service, model.modelId, settings, { protocol, connection });
}

function habitsOf({ provider, modelId }: SdkModel): Habits {
  if (/anthropic|claude/.test(`${provider} ${modelId}`)) {
    const { dialect, signsRequest, propertyNames } = anthropicMessages;
    return { dialect, signsRequest, propertyNames };
  }
  const isResponses = provider.endsWith(".responses");
  return { dialect: OPENAI_STRICT, needsStrictFlag: isResponses, lacksErrorFlag: isResponses };
}

/** A provider that is not known to enforce schemas gets the schema in the prompt too. */
function providerOf(model: SdkModel): Provider {
  const api = "ai-sdk";
  const native = { api, nativeSchemas: true, strictTools: true } as const;
  if (IS_OPENAI.test(model.provider)) return native;
  if (model.provider === "anthropic.messages")
    return { ...native, modes: ["strict", "tool", "prompt"] };
  if (Reflect.get(model, "supportsStructuredOutputs") === false)
    return { api, modes: ["json", "tool", "prompt"] };
  return { api, repliesAfterTools: model.provider.startsWith("mistral") };
}

/** A recorded round must hold its own reasoning, and not a reference to what OpenAI keeps for a time. */
function withoutStoring(name: string, options: CallOptions): CallOptions {
  const { providerOptions = {} } = options;
  const key = name in providerOptions ? name : "openai";
  const own = { store: false, ...providerOptions[key] };
  return { ...options, providerOptions: { ...providerOptions, [key]: own } };
}

/** No public field holds a model's key, but provider packages keep their headers in `config`. */
async function keysOf(model: SdkModel): Promise<unknown[]> {
  try {
    const { headers } = Reflect.get(model, "config") ?? {};
    return secretHeaders(await (typeof headers === "function" ? headers() : headers));
  } catch {
    // The call itself reports a missing key.
    return [];
  }
}

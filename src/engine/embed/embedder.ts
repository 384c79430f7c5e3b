import type OpenAI from "openai";
import { invalidArgument } from "../../board/check.js";
import type { EngineSpan } from "../engine.js";
import { tokensIn } from "../model/estimate.js";
import { withRetries } from "../model/retry.js";
import { Throttle } from "../model/throttle.js";
import type { Service } from "../service.js";
import { type Connection, connect } from "../wire/connect.js";
import { EmbeddingsReader } from "../wire/embeddings-reader.js";
import { exchange, Unfinished } from "../wire/exchange.js";
import { toFailure } from "../wire/failure.js";
import type { Protocol } from "../wire/protocol.js";
import type { Embed, EmbedOptions } from "./embed.js";

export interface EmbedSettings {
  readonly model: string;
  readonly dimensions: number | undefined;
  readonly batchSize: number;
  readonly maxRetries: number;
  readonly idleTimeout: number;
}

/** OpenAI takes 300,000 tokens in one request, and a token is at least a byte. */
const BYTES_PER_REQUEST = 300_000;

const embeddings: Pick<Protocol, "send"> = {
  send: (client, body, options) =>
    (client as OpenAI).embeddings.create(body as never, options).asResponse(),
};

/** Calls the embeddings API of one model at one service. */
export function createEmbedder(service: Service, settings: EmbedSettings): Embed {
  const { model, dimensions, maxRetries, idleTimeout } = settings;
  const id = `${service.name}/${model}`;
  const throttle = new Throttle();
  const attributes = {
    "gen_ai.operation.name": "embeddings",
    "gen_ai.provider.name": service.provider.traceName ?? service.name,
    "gen_ai.request.model": model,
  };
  let opened: Connection | undefined;

  /** Sends the request once, in a span, and charges it to the budgets however it ends. */
  async function attempt(
    connection: Connection,
    input: string[],
    { signal, reserve, trace }: EmbedOptions & { signal: AbortSignal },
  ): Promise<number[][]> {
    // Left to itself the SDK asks for base64, which many compatible servers do not send.
    const body = { model, input, dimensions, encoding_format: "float" };
    const reader = new EmbeddingsReader();
    let wasRefused = false;
    const send = async (span?: EngineSpan) => {
      try {
        await exchange(embeddings, connection.client, body, reader, { signal, idleTimeout });
      } catch (error) {
        signal.throwIfAborted();
        wasRefused = !(error instanceof Unfinished);
        throw toFailure(error, id, service, connection);
      }
      span?.setAttributes({ "gen_ai.usage.input_tokens": reader.usage?.inputTokens });
      return reader.vectors(input.length, id);
    };
    const reservation = await reserve?.({
      model: id,
      maxOutputTokens: 0,
      estimateInputTokens: () => tokensIn(input.join(" ")),
    });
    try {
      const options = { kind: "client", attributes } as const;
      return await (trace ? trace(`embeddings ${model}`, options, send) : send());
    } finally {
      reservation?.settle(wasRefused ? undefined : (reader.usage ?? {}));
    }
  }

  return async (texts, options = {}) => {
    const { signal = new AbortController().signal, log } = options;
    const vectors: number[][][] = [];
    for (const batch of inBatches(checkTexts(texts), settings.batchSize)) {
      opened ??= await connect(service, id);
      const connection = opened;
      const send = () => attempt(connection, batch, { ...options, signal });
      const onRetry = (error: Error) => log?.debug(`Trying again: ${error.message}`);
      vectors.push(await withRetries(send, { throttle, maxRetries, signal, onRetry }));
    }
    return vectors.flat();
  };
}

function checkTexts(texts: string[]): string[] {
  if (Array.isArray(texts) && texts.every((text) => typeof text === "string" && text)) return texts;
  throw invalidArgument("embed() takes an array of strings, none of them empty.");
}

function* inBatches(texts: readonly string[], batchSize: number): Generator<string[]> {
  let batch: string[] = [];
  let bytes = 0;
  for (const text of texts) {
    const size = Buffer.byteLength(text);
    if (batch.length === batchSize || (batch.length > 0 && bytes + size > BYTES_PER_REQUEST)) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(text);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

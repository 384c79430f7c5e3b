import type { ReportedUsage } from "../../board/usage.js";
import { ModelInvalidReplyError } from "../errors.js";
import { type Cost, dollarsOf } from "./cost.js";
import { ReportedFailure, type ResponseReader } from "./protocol.js";

interface Response {
  data?: ({ index?: number; embedding?: unknown } | null)[];
  usage?: Cost & { prompt_tokens?: number; total_tokens?: number };
  error?: unknown;
}

/** Gathers one response of the embeddings API. */
export class EmbeddingsReader implements ResponseReader {
  complete = false;
  usage: ReportedUsage | undefined;
  #items: NonNullable<Response["data"]> = [];

  /** Embeddings never come as a stream. */
  event(): void {}

  whole(response: unknown): void {
    const { data, usage, error } = response as Response;
    // Some servers send zeros in place of counts.
    const inputTokens = usage?.prompt_tokens || usage?.total_tokens;
    if (inputTokens) this.usage = { inputTokens, outputTokens: 0, usd: dollarsOf(usage) };
    if (error) throw new ReportedFailure(error);
    this.complete = Array.isArray(data);
    this.#items = data ?? [];
  }

  /** The vectors in the order of the texts. Servers may send them in another, or without an `index`. */
  vectors(count: number, model: string): number[][] {
    const byIndex = new Map(this.#items.map((item, at) => [item?.index ?? at, item?.embedding]));
    const vectors = Array.from({ length: count }, (_, index) => byIndex.get(index));
    const usable = vectors.filter(isVector);
    const isOneSize = usable.every(({ length }) => length === usable[0]?.length);
    if (usable.length === count && this.#items.length === count && isOneSize) return usable;
    const message = `expected ${count} vectors of numbers, all of one size, received ${this.#items.length} items. Check that it is an embedding model.`;
    throw new ModelInvalidReplyError(model, "", [{ path: "data", message }], 1);
  }
}

function isVector(value: unknown): value is number[] {
  return Array.isArray(value) && value.length > 0 && value.every(Number.isFinite);
}

import type { TokenUsage } from "../../board/usage.js";
import { sleep } from "../../util/alarm.js";
import type { EngineRequest, EngineSpan } from "../engine.js";
import { ModelRequestError } from "../errors.js";
import type { Service } from "../service.js";
import type { Settings } from "../settings.js";
import type { Connection } from "../wire/connect.js";
import { exchange } from "../wire/exchange.js";
import { toFailure } from "../wire/failure.js";
import type { Body, Reply } from "../wire/protocol.js";
import type { Chunks } from "./chunks.js";
import type { Plan } from "./plan.js";
import { describeCall, describeReply, describeUsage } from "./spans.js";
import { backoff, type Throttle } from "./throttle.js";

/** One model at one service. */
export interface Model {
  /** `provider/model`. */
  readonly id: string;
  readonly name: string;
  readonly service: Service;
  readonly settings: Settings;
  readonly connection: Connection;
  readonly throttle: Throttle;
}

/** One evaluation in progress. */
export interface Session {
  readonly model: Model;
  readonly request: EngineRequest;
  readonly chunks: Chunks;
}

/** A provider that asks for a longer wait has run out for the hour or the day. */
const LONGEST_WAIT = 120_000;
/** How often a request may be turned away for nothing while the provider serves others. */
const FREE_REFUSALS = 20;

/** Gets the next reply in a conversation, through any transient failures. */
export async function callModel(session: Session, plan: Plan, items: unknown[]): Promise<Reply> {
  const { request, model, chunks } = session;
  const { maxRetries } = model.settings;
  const body = plan.protocol.withConversation(plan.fixedFields, items);
  let failures = 0;
  let freeRefusals = maxRetries > 0 ? FREE_REFUSALS : 0;
  for (;;) {
    const slot = await model.throttle.acquire(request.signal);
    try {
      const reply = await attempt(session, plan, body, items);
      slot.release(true);
      return reply;
    } catch (error) {
      const isTransient = error instanceof ModelRequestError && error.retryable;
      if (!isTransient || (error.retryAfter ?? 0) > LONGEST_WAIT) {
        slot.release(false);
        throw error;
      }
      const isBusy = error.reason === "rate_limit" || error.status === 503 || error.status === 529;
      if (!isBusy) slot.release(false);
      const isFree = isBusy && slot.refuse(error.retryAfter) && freeRefusals-- > 0;
      if (!isFree) failures += 1 + slot.roundsLost;
      if (failures > maxRetries) throw error;
      chunks.discard("retry");
      request.log.debug(`Trying again: ${error.message}`);
      // The throttle does the waiting for a busy provider.
      if (!isBusy) await sleep(error.retryAfter ?? backoff(failures), request.signal);
    }
  }
}

async function attempt(session: Session, plan: Plan, body: Body, items: unknown[]): Promise<Reply> {
  const { request, model, chunks } = session;
  const { connection, settings } = model;
  const { protocol } = plan;
  const maxOutputTokens = settings.maxOutputTokens ?? protocol.defaultMaxTokens;
  const reservation = await request.reserve({
    model: model.id,
    maxOutputTokens,
    estimateInputTokens: () => estimateTokens(body),
  });
  const reader = protocol.reader(chunks);
  const limits = { signal: request.signal, idleTimeout: settings.idleTimeout };
  const send = async (span: EngineSpan | undefined) => {
    span?.capture("gen_ai.system_instructions", plan.system);
    span?.capture("gen_ai.input.messages", items);
    try {
      await exchange(protocol, connection.client, body, reader, limits);
      const reply = reader.reply();
      span?.setAttributes(describeReply(reply));
      span?.capture("gen_ai.output.messages", reply.items);
      return reply;
    } catch (error) {
      request.signal.throwIfAborted();
      throw toFailure(error, model.id, model.service, connection);
    } finally {
      span?.setAttributes(describeUsage(counted(reader.usage)));
    }
  };
  try {
    const options = { kind: "client", attributes: describeCall(model, maxOutputTokens) } as const;
    return await request.trace(`chat ${model.name}`, options, send);
  } finally {
    reservation.settle(counted(reader.usage) ?? (reader.complete ? {} : undefined));
  }
}

/** Compatible servers send null, or nothing, for what they do not count. */
function counted(usage: Partial<TokenUsage> | undefined): TokenUsage | undefined {
  const count = (value: unknown) => (Number.isFinite(value) ? Math.max(value as number, 0) : 0);
  return (
    usage && {
      inputTokens: count(usage.inputTokens),
      outputTokens: count(usage.outputTokens),
      cachedTokens: count(usage.cachedTokens),
      cacheWriteTokens: count(usage.cacheWriteTokens),
      reasoningTokens: count(usage.reasoningTokens),
    }
  );
}

const TOKENS_PER_ATTACHMENT = 3000;

/** English runs at about four bytes a token and JSON at three. Attachments are not billed by size. */
function estimateTokens(body: Body): number {
  let attachments = 0;
  const text = JSON.stringify(body, (_, value) => {
    if (!/^(input_image|input_file|image_url|file|image|document)$/.test(value?.type)) return value;
    attachments++;
    return null;
  });
  return Math.ceil(Buffer.byteLength(text) / 2.5) + attachments * TOKENS_PER_ATTACHMENT;
}

import type { ReportedUsage, TokenUsage } from "../../board/usage.js";
import { onAbort } from "../../util/abort.js";
import type { EngineRequest, EngineSpan } from "../engine.js";
import type { Service } from "../service.js";
import type { Settings } from "../settings.js";
import type { Connection } from "../wire/connect.js";
import { exchange, Unfinished } from "../wire/exchange.js";
import { toFailure, toRejection } from "../wire/failure.js";
import type { Body, Protocol, Rejection, Reply } from "../wire/protocol.js";
import type { Chunks } from "./chunks.js";
import { estimateInputTokens, tokensIn } from "./estimate.js";
import type { Plan } from "./plan.js";
import { withRetries } from "./retry.js";
import { describeCall, describeReply, describeUsage } from "./spans.js";
import type { Throttle } from "./throttle.js";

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

/** Gets the next reply in a conversation, through any transient failures. */
export async function callModel(session: Session, plan: Plan, items: unknown[]): Promise<Reply> {
  const { request, model, chunks } = session;
  const body = plan.protocol.withConversation(plan.fixedFields, items);
  let stopWatching: (() => void) | undefined;
  return withRetries(() => attempt(session, plan, body, items), {
    throttle: model.throttle,
    maxRetries: model.settings.maxRetries,
    signal: request.signal,
    onRetry(error) {
      chunks.discard("retry");
      request.log.debug(`Trying again: ${error.message}`);
      // A caller who gives up hears only of the timeout, and not of what took so long.
      stopWatching?.();
      stopWatching = onAbort(request.signal, () =>
        request.log.warn(`Stopped while trying again after: ${error.message}`),
      );
    },
  }).finally(() => stopWatching?.());
}

/** Sends the request once, in a span, and charges it to the budgets however it ends. */
async function attempt(session: Session, plan: Plan, body: Body, items: unknown[]): Promise<Reply> {
  const { request, model, chunks } = session;
  const { connection, settings } = model;
  const { protocol, maxOutputTokens } = plan;
  const reader = protocol.reader(chunks);
  let rejection: Rejection | undefined;
  let wasRefused = false;
  const reservation = await request.reserve({
    model: model.id,
    maxOutputTokens,
    estimateInputTokens: () => estimateInputTokens(body),
    estimateOutputTokens() {
      const written = rejection?.generation || reader.written;
      // Without a stream, nothing shows how much of an unfinished reply was written.
      return body.stream || reader.complete || rejection ? tokensIn(written) : undefined;
    },
  });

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
      rejection = toRejection(error, connection);
      if (rejection) return rejectedReply(protocol, rejection);
      wasRefused = !(error instanceof Unfinished || reader.usage || reader.written);
      throw toFailure(error, model.id, model.service, connection);
    } finally {
      span?.setAttributes(describeUsage(counted(reader.usage)));
    }
  };
  try {
    const options = { kind: "client", attributes: describeCall(model, maxOutputTokens) } as const;
    return await request.trace(`chat ${model.name}`, options, send);
  } finally {
    const usage = counted(reader.usage);
    // Some servers send zeros in place of counts.
    const isCounted = reader.complete && usage?.inputTokens && usage.outputTokens;
    if (wasRefused) reservation.settle();
    else reservation.settle({ ...usage, incomplete: !isCounted });
  }
}

/** Stands in for a reply that the provider withheld, so that the model can be told of its mistake. */
function rejectedReply(protocol: Protocol, rejection: Rejection): Reply {
  const text = rejection.generation;
  const items = [protocol.assistantItem(text.trim() || "(a reply that could not be read)")];
  const unknown = { id: undefined, model: undefined };
  return { ...unknown, text, calls: [], stop: "end", reason: "rejected", items, rejection };
}

/** Compatible servers send null, or nothing, for what they do not count. */
function counted(usage: ReportedUsage | undefined): (ReportedUsage & TokenUsage) | undefined {
  const count = (value: unknown) => (Number.isFinite(value) ? Math.max(value as number, 0) : 0);
  return (
    usage && {
      inputTokens: count(usage.inputTokens),
      outputTokens: count(usage.outputTokens),
      cachedTokens: count(usage.cachedTokens),
      cacheWriteTokens: count(usage.cacheWriteTokens),
      reasoningTokens: count(usage.reasoningTokens),
      usd: usage.usd,
    }
  );
}

import type { UIMessageChunk } from "ai";
import { checkFunction, checkNames, checkOptions, invalidArgument } from "../board/check.js";
import { FlockError, toError } from "../board/errors.js";
import type { StreamEvent } from "../index.js";
import { MessageWriter } from "./message-writer.js";

/** Options of {@link toUIMessageStream}. */
export interface ToUIMessageStreamOptions {
  /** The agents whose text and tool calls are sent. Default: all but those that another agent calls. */
  agents?: readonly string[];
  /** Default `true`. */
  sendReasoning?: boolean;
  /**
   * Gives the text that the page gets for a failed run or tool call. By default that is a fixed
   * sentence, and a run's error goes to `console.error`.
   */
  onError?: (error: Error, about: { readonly tool?: string }) => string;
}

const SUBJECT = "toUIMessageStream()";

/**
 * Turns the events of `flock.stream` or `flock.follow` into one assistant message for the AI SDK's
 * `useChat`. Cancelling the result leaves the events, which cancels the work of a `flock.stream`.
 *
 * - A tool call is a `tool-<name>` part. A refused call ends as `output-denied`, and a failed one
 *   as `output-error`. A failed run is `useChat`'s `error`.
 * - A call that needs approval has its request's id as both `toolCallId` and `approval.id`. The
 *   response to the answer sends the call's input again, for a page that does not have the part.
 * - A string that was published without being streamed, as by a handler or from the cache, is sent
 *   whole if it is public or its agent is in `agents`.
 *
 * @example
 * const events = flock.stream(Message, text, { correlationId: threadId });
 * return createUIMessageStreamResponse({ stream: toUIMessageStream(events) });
 */
export function toUIMessageStream(
  events: AsyncIterable<StreamEvent>,
  options: ToUIMessageStreamOptions = {},
): ReadableStream<UIMessageChunk> {
  if (typeof events?.[Symbol.asyncIterator] !== "function")
    throw invalidArgument(`${SUBJECT} takes what flock.stream() or flock.follow() returns.`);
  checkOptions(options, ["agents", "sendReasoning", "onError"], SUBJECT);
  const { agents, sendReasoning = true, onError } = options;
  if (agents !== undefined) checkNames(agents, `the agents of ${SUBJECT}`);
  if (onError !== undefined) checkFunction(onError, `${SUBJECT}: onError`);
  if (typeof sendReasoning !== "boolean")
    throw invalidArgument(`${SUBJECT}: sendReasoning must be true or false.`);

  const iterator = events[Symbol.asyncIterator]();
  const writer = new MessageWriter({
    agents,
    sendReasoning,
    describeError: (error, tool) => describeError(onError, error, tool),
  });
  let isCancelled = false;

  /** Reads events until one gives the page something. It resolves to whether that was the last. */
  async function advance(): Promise<boolean> {
    try {
      while (writer.chunks.length === 0) {
        const { done, value } = await iterator.next();
        if (done) break;
        writer.take(value);
      }
      if (writer.chunks.length > 0) return false;
      writer.end();
    } catch (thrown) {
      writer.end(isCancellation(thrown) ? "cancelled" : toError(thrown));
    }
    return true;
  }

  return new ReadableStream({
    async pull(controller) {
      const isLast = await advance();
      if (isCancelled) return;
      for (const chunk of writer.chunks.splice(0)) controller.enqueue(chunk);
      if (isLast) controller.close();
    },
    async cancel() {
      isCancelled = true;
      await iterator.return?.();
    },
  });
}

function isCancellation(thrown: unknown): boolean {
  if (thrown instanceof FlockError) return thrown.code === "cancelled";
  return toError(thrown).name === "AbortError";
}

/** An error's own message may name hosts, tables or keys, so only the application can choose to send it. */
function describeError(
  onError: ToUIMessageStreamOptions["onError"],
  error: Error,
  tool: string | undefined,
): string {
  const fixed = tool === undefined ? "Something went wrong." : "The tool failed.";
  try {
    if (onError) {
      const text = onError(error, { tool });
      return typeof text === "string" ? text : fixed;
    }
    // The flock does not log a failure that it has handed to a stream's reader.
    if (tool === undefined) console.error(error);
  } catch (thrown) {
    console.error(thrown);
  }
  return fixed;
}

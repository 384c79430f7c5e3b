import { StringDecoder } from "node:string_decoder";
import { createParser } from "eventsource-parser";
import { onAbort } from "../../util/abort.js";
import { LONGEST_TIMEOUT } from "../../util/alarm.js";
import { type Body, type Protocol, ReportedFailure, type ResponseReader } from "./protocol.js";

/** How long the end of a body may trail its last event. Reading to the end keeps the connection. */
const LINGER = 1000;
/** How long usage may trail the end of a reply, as it does while a gateway works out the cost. */
const USAGE_LINGER = 10_000;
const ENDED_EARLY = "The response ended before the reply did.";

/** A response with status 200 that was no reply at all, as from a wrong address. */
export class NotAReply extends Error {}

/** A request that the server took on, or left unanswered, and that brought no whole reply. It may be billed. */
export class Unfinished extends Error {}

/**
 * Sends one request and feeds its response to `reader`; rejects unless a whole reply came.
 *
 * It reads the body itself, because the SDKs' streams end quietly when they are cut or aborted,
 * and hide the keep-alive lines that tell a slow model from a stalled connection.
 */
export async function exchange(
  protocol: Pick<Protocol, "send">,
  client: object,
  body: Body,
  reader: ResponseReader,
  limits: { signal: AbortSignal; idleTimeout: number },
): Promise<void> {
  const { signal } = limits;
  const idle = Math.min(limits.idleTimeout, LONGEST_TIMEOUT);
  const controller = new AbortController();
  let source: ReadableStreamDefaultReader<unknown> | undefined;
  const stop = () => {
    controller.abort();
    source?.cancel().catch(() => {});
  };
  let timer = setTimeout(stop, idle);
  const stopListening = onAbort(signal, stop);

  /** How long it still waits, once the reply is whole. */
  let lingering: number | undefined;
  try {
    signal.throwIfAborted();
    const options = { signal: controller.signal, timeout: LONGEST_TIMEOUT, maxRetries: 0 } as const;
    const response = await protocol.send(client, body, options);
    if ("whole" in response) return reader.whole(response.whole);
    const isParsed = "events" in response;
    source = (isParsed ? response.events : response.body)?.getReader();
    const parser: Parser = isParsed ? passOn(reader) : new BodyParser(reader);
    while (source && !controller.signal.aborted) {
      if (!lingering) timer.refresh();
      const { done, value } = await source.read();
      if (done) break;
      parser.feed(value);
      if (!reader.complete && !parser.sawDone) continue;
      const wait = parser.sawDone || reader.usage ? LINGER : USAGE_LINGER;
      if (wait === lingering) continue;
      lingering = wait;
      clearTimeout(timer);
      timer = setTimeout(stop, Math.min(idle, wait));
    }
    controller.signal.throwIfAborted();
    parser.end();
  } catch (error) {
    const stalled = controller.signal.aborted;
    stop();
    signal.throwIfAborted();
    if (lingering && !(error instanceof ReportedFailure)) return;
    if (stalled) throw new Unfinished(`The server was silent for ${idle} ms (idleTimeout).`);
    if (!source || error instanceof ReportedFailure || error instanceof NotAReply) throw error;
    throw new Unfinished("The response broke off.", { cause: error });
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}

/** Takes the pieces of a response, and throws at its end unless a whole reply came. */
interface Parser {
  feed(piece: unknown): void;
  end(): void;
  readonly sawDone?: boolean;
}

/** For events that the client has parsed. */
function passOn(reader: ResponseReader): Parser {
  return {
    feed: (event) => reader.event(event),
    end() {
      if (!reader.complete) throw new Error(ENDED_EARLY);
    },
  };
}

/** Reads events or one JSON document, whichever came: servers ignore `stream` and mislabel bodies. */
class BodyParser implements Parser {
  readonly #decoder = new StringDecoder();
  readonly #events = createParser({ onEvent: ({ data }) => this.#event(data) });
  #isStream: boolean | undefined;
  #text = "";
  sawDone = false;

  constructor(readonly reader: ResponseReader) {}

  feed(bytes: Uint8Array): void {
    this.#text += this.#decoder.write(bytes as Buffer);
    if (this.#isStream === undefined && this.#text.trim()) {
      this.#text = this.#text.trimStart();
      this.#isStream = /^[:deir]/.test(this.#text);
    }
    if (!this.#isStream) return;
    this.#events.feed(this.#text);
    this.#text = "";
  }

  end(): void {
    if (this.#isStream) this.#events.feed("\n\n");
    else if (this.#text.startsWith("{")) this.reader.whole(parse(this.#text));
    if (this.reader.complete || this.sawDone) return;
    if (this.#isStream === false) throw new NotAReply(this.#text.trim());
    throw new Error(ENDED_EARLY);
  }

  #event(data: string): void {
    if (data.startsWith("[DONE]")) this.sawDone = true;
    else if (data) this.reader.event(parse(data));
  }
}

function parse(text: string): unknown {
  let data: { error?: unknown; usage?: unknown };
  try {
    data = JSON.parse(text) ?? {};
  } catch {
    throw new Error("The response was cut off or garbled.");
  }
  // One that comes with usage is left to the reader, which counts it first.
  if (data.error && !data.usage) throw new ReportedFailure(data.error);
  return data;
}

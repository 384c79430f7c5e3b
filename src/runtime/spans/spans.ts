import { AsyncLocalStorage } from "node:async_hooks";
import type { Attributes, Context, Span, SpanKind, SpanStatusCode } from "@opentelemetry/api";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { FlockError, show, toError } from "../../board/errors.js";
import type { EngineSpan, SpanOptions } from "../../engine/engine.js";
import {
  inertSpan,
  ROOT,
  registered,
  SCOPE,
  spanIn,
  toTraceparent,
  withSpan,
} from "../../util/otel.js";
import { preview, shorten } from "../../util/preview.js";
import { placeAfter } from "./span-parents.js";

const INTERNAL: SpanKind.INTERNAL = 0;
const CLIENT: SpanKind.CLIENT = 2;
const ERROR: SpanStatusCode.ERROR = 2;

const HINT =
  "FLOCK_AUTO_TRACE is set, but nothing collects spans. Start Node with --import flock-agents/tracing/register, or call setupTracing() from flock-agents/tracing.";

/**
 * What goes into spans.
 *
 * Without a registered SDK, the flock makes no spans and loads no OpenTelemetry code. Any SDK
 * registered through `@opentelemetry/api` 1.x gets them, even if the project holds several copies
 * of the API.
 *
 * | Span | `flock.service` | Attributes |
 * |---|---|---|
 * | `publish {type}` | `flock` | `flock.artifact.id`, `flock.artifact.type` |
 * | `invoke_agent {name}` | `agent` | `flock.run.attempt`, `.trigger`, `.inputs` (a count); `flock.usage.input_tokens`, `.output_tokens`, `.usd`, and the same under `flock.usage.estimated` |
 * | `chat {model}`, `embeddings {model}` | `engine` | `gen_ai.provider.name`, `gen_ai.request.*`, `gen_ai.response.*`, `gen_ai.usage.*` |
 * | `execute_tool {name}` | `tool` | `gen_ai.tool.name`, `.call.id`, `.type` |
 * | `{hook} {component}` | `component` | `flock.component` |
 * | the name given to `tracedRun` | `flock` | your own |
 *
 * `flock.operation` is the first word of the span's name, or `traced_run`. A run's span and those
 * under it also carry `gen_ai.agent.name` and `flock.run.id`. The `gen_ai` names follow
 * OpenTelemetry's conventions, which may still change. A failed span has the status `ERROR`, an
 * `exception` event and `error.type`, which is a `FlockError`'s code or else the error's name.
 *
 * The sampling decision passes from an input to its run, but baggage and `tracestate` do not. A run
 * links to the producers of up to 128 other inputs. Without an active span, a publication with
 * `replyTo` continues the trace that it answers. Each timer firing and each item of a source begins
 * a trace. Spans that a handler or a tool makes go under its own, if the SDK has a context manager.
 */
export interface TracingOptions {
  /**
   * Records payloads, prompts and replies. Default `FLOCK_TRACE_PAYLOADS`, else off.
   *
   * - `publish` gets `flock.payload`.
   * - `invoke_agent` gets `flock.input` and `flock.output`, which are lists of payloads.
   * - `chat` gets `gen_ai.input.messages` and `gen_ai.output.messages`, in the provider's own
   *   format.
   * - `execute_tool` gets `gen_ai.tool.call.arguments` and `gen_ai.tool.call.result`.
   *
   * Each is cut at about 4,096 characters, with `…` at the cut, and objects stay valid JSON. A
   * bigint becomes a string, a `Map` or `Set` a list, and binary data `"[n bytes]"`.
   *
   * An input is recorded as the agent got it. A published payload or an output first passes the
   * flock's redactor, and that of each agent that consumes its type.
   */
  capturePayloads?: boolean;
}

/** A span in progress. */
export interface TraceSpan extends EngineSpan {
  /** Stored with artifacts, to be the parent of the runs they start. */
  readonly traceparent: string | undefined;
  readonly context: Context;
  readonly shared: Attributes | undefined;
  /** For work that will never settle. Only the first call counts. */
  end(attributes?: Parameters<EngineSpan["setAttributes"]>[0]): void;
}

export interface TraceOptions extends SpanOptions {
  /** A span, `"active"` for the caller's, or `"root"` for none. */
  readonly parent: TraceSpan | "root" | "active";
  /** Their producers become the parent, where there is no other, and the links. */
  readonly inputs?: readonly StoredArtifact[];
  /** The part of the flock at work. By default an engine, or a tool that it calls. */
  readonly service?: "flock" | "agent" | "component";
  /** Default: the first word of the name. */
  readonly operation?: string;
  /** Attributes that its children get too. */
  readonly shared?: Attributes;
}

interface Parts {
  readonly options: TracingOptions;
  warn(message: string): void;
  /** Called when `isEnabled` finds that an SDK has been registered or removed. */
  onToggle(): void;
}

const isOn = (variable = "") => /^(1|true|yes|on)$/i.test(variable.trim());

/** Makes spans, if the host has registered an OpenTelemetry SDK. No fault of that SDK reaches the work. */
export class Spans {
  readonly #capturing: boolean;
  #wasEnabled = false;
  #owesHint = isOn(process.env.FLOCK_AUTO_TRACE);
  #hasFailed = false;
  /** Stands in for a context manager, if the host has none, while a `tracedRun` is under way. */
  readonly #storage = new AsyncLocalStorage<Context>();
  #tracedRuns = 0;

  constructor(private readonly parts: Parts) {
    const { capturePayloads } = parts.options;
    this.#capturing = capturePayloads ?? isOn(process.env.FLOCK_TRACE_PAYLOADS);
    if (typeof this.#capturing !== "boolean") {
      throw invalidArgument(
        `tracing.capturePayloads must be true or false, not ${show(capturePayloads)}.`,
      );
    }
  }

  /** Looks whether an SDK is registered, which can change at any time. */
  isEnabled(): boolean {
    const enabled = registered()?.trace !== undefined;
    if (enabled !== this.#wasEnabled) {
      this.#wasEnabled = enabled;
      this.parts.onToggle();
    }
    if (enabled) return true;
    if (this.#owesHint) {
      this.#owesHint = false;
      this.parts.warn(HINT);
    }
    return false;
  }

  /** Calls `work` at once, and stays synchronous if it does, so that tracing reorders nothing. */
  within<T>(name: string, options: TraceOptions, work: (span: TraceSpan) => T): T {
    const { span, traced } = this.#start(name, options);
    const end = <Result>(result: Result) => {
      traced.end();
      return result;
    };
    const fail = (thrown: unknown): never => {
      this.#guarded(() => recordError(span, toError(thrown)));
      throw end(thrown);
    };
    try {
      const result = this.#activate(traced.context, () => work(traced));
      return isThenable(result) ? (Promise.resolve(result).then(end, fail) as T) : end(result);
    } catch (thrown) {
      return fail(thrown);
    }
  }

  async tracedRun<T>(name: string, work: (span: Span) => T | Promise<T>): Promise<T> {
    if (!this.isEnabled()) return work(inertSpan());
    this.#tracedRuns++;
    try {
      const options = { parent: "active", service: "flock", operation: "traced_run" } as const;
      return await this.within(name, options, ({ context }) => work(spanIn(context) as Span));
    } finally {
      if (--this.#tracedRuns === 0) this.#storage.disable();
    }
  }

  #start(name: string, options: TraceOptions): { span: Span; traced: TraceSpan } {
    const { parent, links } = placeAfter(options.inputs ?? NONE, this.#contextOf(options.parent));
    const shared =
      options.shared ?? (typeof options.parent === "object" ? options.parent.shared : undefined);
    const operation = options.operation ?? name.split(" ", 1)[0];
    const attributes = {
      "flock.service": options.service ?? (operation === "execute_tool" ? "tool" : "engine"),
      "flock.operation": operation,
      ...shared,
      ...options.attributes,
    };
    const kind = options.kind === "client" ? CLIENT : INTERNAL;
    const span =
      this.#guarded(() =>
        registered()?.trace?.getTracer(SCOPE).startSpan(name, { kind, attributes, links }, parent),
      ) ?? inertSpan(spanIn(parent)?.spanContext());
    let hasEnded = false;
    const traced: TraceSpan = {
      context: withSpan(parent, span),
      traceparent: toTraceparent(span),
      shared,
      end: (last) => {
        if (hasEnded) return;
        hasEnded = true;
        if (last) traced.setAttributes(last);
        this.#guarded(() => span.end());
      },
      setAttributes: (more) => void this.#guarded(() => span.setAttributes(more)),
      capture: (attribute, content) => {
        if (!this.#capturing || !span.isRecording()) return;
        // A function puts off work that is wasted unless the content is wanted.
        this.#guarded(() =>
          span.setAttribute(
            attribute,
            preview(typeof content === "function" ? content() : content),
          ),
        );
      },
    };
    return { span, traced };
  }

  #contextOf(parent: TraceOptions["parent"]): Context {
    if (parent === "root") return ROOT;
    if (parent !== "active") return parent.context;
    return registered()?.context?.active() ?? this.#storage.getStore() ?? ROOT;
  }

  #activate<T>(context: Context, work: () => T): T {
    const manager = registered()?.context;
    if (manager) return manager.with(context, work);
    return this.#tracedRuns > 0 ? this.#storage.run(context, work) : work();
  }

  #guarded<T>(call: () => T): T | undefined {
    try {
      return call();
    } catch (thrown) {
      if (this.#hasFailed) return undefined;
      this.#hasFailed = true;
      this.parts.warn(`Tracing failed, so spans may be missing: ${toError(thrown).message}`);
      return undefined;
    }
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

function recordError(span: Span, error: Error): void {
  const { name, stack } = error;
  const message = shorten(String(error.message));
  span.recordException({ name, message, stack: stack && shorten(stack) });
  span.setAttribute("error.type", error instanceof FlockError ? error.code : name);
  span.setStatus({ code: ERROR, message });
}

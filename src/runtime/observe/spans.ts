import type { Context, Span } from "@opentelemetry/api";
import { toError } from "../../board/errors.js";
import type { EngineSpan, SpanOptions } from "../../engine/engine.js";
import type { TracingOptions } from "../options.js";

type Api = typeof import("@opentelemetry/api");

/** Where the API keeps what an SDK has registered. Looking here spares loading it when there is none. */
const REGISTRY = Symbol.for("opentelemetry.js.api.1");
const CAPTURED_CHARACTERS = 4096;

/** A span in progress. */
export interface TraceSpan extends EngineSpan {
  /** Stored with artifacts, to be the parent of the runs they start. */
  readonly traceparent: string;
  readonly context: Context;
}

export interface TraceOptions extends SpanOptions {
  /** A span, a stored `traceparent`, `"root"` for none, or `"active"` for the caller's. */
  readonly parent: TraceSpan | { readonly traceparent: string } | "root" | "active";
  readonly links?: readonly string[];
}

/** Makes spans through `@opentelemetry/api`, if the host has registered an SDK. */
export class Spans {
  readonly #options: TracingOptions;
  #api: Api | undefined;
  #loading: Promise<Api> | undefined;

  constructor(options: TracingOptions) {
    this.#options = options;
  }

  get enabled(): boolean {
    return (globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace !== undefined;
  }

  async within<T>(
    name: string,
    options: TraceOptions,
    work: (span: TraceSpan) => T | Promise<T>,
  ): Promise<T> {
    const api = this.#api ?? (await this.#load());
    const { parent, attributes, kind, links = [] } = options;
    const outer =
      parent === "active"
        ? api.context.active()
        : parent === "root"
          ? api.ROOT_CONTEXT
          : "context" in parent
            ? parent.context
            : api.trace.setSpanContext(api.ROOT_CONTEXT, toSpanContext(parent.traceparent));
    const span = api.trace
      .getTracer("flock-agents")
      .startSpan(
        name,
        {
          attributes,
          kind: kind === "client" ? api.SpanKind.CLIENT : api.SpanKind.INTERNAL,
          links: links.map((link) => ({ context: toSpanContext(link) })),
        },
        outer,
      );
    const context = api.trace.setSpan(outer, span);
    try {
      return await api.context.with(context, () => work(this.#wrap(span, context)));
    } catch (thrown) {
      const error = toError(thrown);
      span.recordException(error);
      span
        .setAttribute("error.type", error.name)
        .setStatus({ code: api.SpanStatusCode.ERROR, message: error.message });
      throw thrown;
    } finally {
      span.end();
    }
  }

  tracedRun<T>(name: string, work: (span: Span) => T | Promise<T>): Promise<T> {
    return this.within(name, { parent: "active" }, ({ context }) =>
      work(this.#api?.trace.getSpan(context) as Span),
    );
  }

  #load(): Promise<Api> {
    this.#loading ??= import("@opentelemetry/api").then((api) => {
      this.#api = api;
      return api;
    });
    return this.#loading;
  }

  #wrap(span: Span, context: Context): TraceSpan {
    const { traceId, spanId, traceFlags } = span.spanContext();
    return {
      context,
      traceparent: `00-${traceId}-${spanId}-0${traceFlags & 1}`,
      setAttributes: (attributes) => void span.setAttributes(attributes),
      capture: (attribute, content) => {
        if (!this.#options.capturePayloads) return;
        const text = JSON.stringify(content, (_, value) =>
          typeof value === "bigint" ? String(value) : value,
        );
        span.setAttribute(attribute, String(text).slice(0, CAPTURED_CHARACTERS));
      },
    };
  }
}

function toSpanContext(traceparent: string) {
  const [, traceId = "", spanId = "", flags] = traceparent.split("-");
  return { traceId, spanId, traceFlags: Number(flags) };
}

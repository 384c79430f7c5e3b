import type {
  Context,
  ContextManager,
  Span,
  SpanContext,
  TracerProvider,
} from "@opentelemetry/api";

// Copies of @opentelemetry/api 1.x find each other through these two symbols. Going to them directly
// needs no import, which would be asynchronous or paid for by everyone, and reaches every host: a
// copy of the API ignores an SDK that was registered through an older copy.
const REGISTRY = Symbol.for("opentelemetry.js.api.1");
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");

/** The name of the tracer that makes our spans. */
export const SCOPE = "flock-agents";

const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;
const NO_SPAN: SpanContext = { traceId: "0".repeat(32), spanId: "0".repeat(16), traceFlags: 0 };

interface Registry {
  readonly trace?: TracerProvider;
  readonly context?: ContextManager;
}

/** What the host has registered with the API. */
export function registered(): Registry | undefined {
  return (globalThis as { [REGISTRY]?: Registry })[REGISTRY];
}

function contextOf(values: Readonly<Record<symbol, unknown>>): Context {
  return {
    getValue: (key) => values[key],
    setValue: (key, value) => contextOf({ ...values, [key]: value }),
    deleteValue: (key) => contextOf({ ...values, [key]: undefined }),
  };
}

export const ROOT = contextOf({});

export function spanIn(context: Context): Span | undefined {
  return context.getValue(SPAN) as Span | undefined;
}

export function withSpan(context: Context, span: Span): Context {
  return context.setValue(SPAN, span);
}

/** A span that records nothing. It stands for one that has ended, or for none. */
export function inertSpan(spanContext = NO_SPAN): Span {
  const ignore = () => span;
  const span: Span = {
    spanContext: () => spanContext,
    isRecording: () => false,
    setAttribute: ignore,
    setAttributes: ignore,
    addEvent: ignore,
    addLink: ignore,
    addLinks: ignore,
    setStatus: ignore,
    updateName: ignore,
    recordException() {},
    end() {},
  };
  return span;
}

/** The W3C form of a span's identity, with whether it was sampled; nothing for an invalid span. */
export function toTraceparent(span: Span): string | undefined {
  const { traceId, spanId, traceFlags } = span.spanContext();
  const traceparent = `00-${traceId}-${spanId}-0${traceFlags & 1}`;
  return TRACEPARENT.test(traceparent) ? traceparent : undefined;
}

export function fromTraceparent(traceparent = ""): SpanContext | undefined {
  const [, traceId, spanId, flags = ""] = TRACEPARENT.exec(traceparent) ?? [];
  if (!traceId || !spanId) return undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16) };
}

import { context, propagation, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  InMemorySpanExporter,
  SimpleSpanProcessor,
  TracerProvider,
} from "@opentelemetry/sdk-trace";
import { flockType } from "flock-agents";
import { afterEach, beforeEach, vi } from "vitest";
import { z } from "zod";

export { testFlock } from "../engine/setup.js";

// No test may find a real collector.
beforeEach(() => {
  for (const name of Object.keys(process.env))
    if (/^(OTEL|FLOCK)_/.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => {
  for (const api of [trace, context, propagation]) api.disable();
});

const numbered = <Name extends string>(name: Name) => flockType(name, z.object({ n: z.number() }));
export const Code = numbered("Code");
export const Bugs = numbered("Bugs");
export const Risks = numbered("Risks");
export const Review = numbered("Review");

/** Registers the real SDK, as a host would. Returns the spans, as they end. */
export function hostSdk({ contextManager = true, processors = [], ...options } = {}) {
  const exporter = new InMemorySpanExporter();
  const spanProcessors = [new SimpleSpanProcessor({ exporter }), ...processors];
  trace.setGlobalTracerProvider(new TracerProvider({ ...options, spanProcessors }));
  if (contextManager) context.setGlobalContextManager(new AsyncLocalStorageContextManager());
  return exporter.getFinishedSpans();
}

/** Code → Bugs → Review. */
export function chain(flock) {
  const pass = (input) => input;
  return [
    flock.agent("bugs").consumes(Code).publishes(Bugs).handle(pass),
    flock.agent("reviewer").consumes(Bugs).publishes(Review).handle(pass),
  ];
}

export const idOf = (span) => span.spanContext().spanId;
export const named = (spans, name: string) => spans.filter((span) => span.name === name);

/** Each span's path from its root, sorted. A parent that is missing, or in another trace, shows as "?". */
export function paths(spans): string[] {
  const pathOf = (span) => {
    if (!span) return "?";
    if (!span.parentSpanContext) return span.name;
    const parent = spans.find(
      (each) =>
        idOf(each) === span.parentSpanContext.spanId &&
        each.spanContext().traceId === span.spanContext().traceId,
    );
    return `${pathOf(parent)} > ${span.name}`;
  };
  return spans.map(pathOf).sort();
}

export const CHAIN = [
  "publish Code",
  "publish Code > invoke_agent bugs",
  "publish Code > invoke_agent bugs > invoke_agent reviewer",
];

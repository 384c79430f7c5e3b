import type { ReadableSpan, SpanExporter, SpanProcessor } from "@opentelemetry/sdk-trace";
import { toError } from "../board/errors.js";
import { envNumber } from "./env.js";
import type { Sdk } from "./packages.js";

/** Instant handlers outrun any exporter for a while; the SDK's default of 2,048 would lose their spans. */
const QUEUE_SIZE = 65_536;
const DELAY_MS = 1000;

/** One exporter behind the SDK's batching. None of its methods throws or rejects. */
export interface Destination extends SpanProcessor {
  /** The spans that have ended and that the exporter has not finished with. */
  readonly pending: ReadonlySet<ReadableSpan>;
}

export function destination(
  sdk: Sdk,
  exporter: SpanExporter,
  { name, batchSize, warn }: { name: string; batchSize?: number; warn(message: string): void },
): Destination {
  const pending = new Set<ReadableSpan>();
  const underWay = new Set<Promise<unknown>>();
  const maxQueueSize = envNumber("OTEL_BSP_MAX_QUEUE_SIZE", 1) ?? QUEUE_SIZE;
  const timeoutMs = envNumber("OTEL_BSP_EXPORT_TIMEOUT", 1) ?? 30_000;
  let hasWarned = false;

  const failed = (thrown: unknown) => {
    if (hasWarned) return;
    hasWarned = true;
    const { message, code, name: kind } = toError(thrown) as NodeJS.ErrnoException;
    warn(`Spans for ${name} were lost: ${message || code || kind}`);
  };

  const send = (spans: ReadableSpan[]) =>
    new Promise<void>((resolve, reject) => {
      const timer = setTimeout(
        reject,
        timeoutMs,
        new Error(`no answer in ${timeoutMs} ms`),
      ).unref();
      exporter.export(spans, ({ code, error }) => {
        clearTimeout(timer);
        if (code === sdk.core.ExportResultCode.SUCCESS) resolve();
        else reject(error ?? new Error("the exporter refused them"));
      });
    });

  const batches = new sdk.BatchSpanProcessor({
    maxQueueSize,
    exportTimeoutMillis: timeoutMs,
    maxExportBatchSize: envNumber("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1) ?? batchSize,
    scheduledDelayMillis: envNumber("OTEL_BSP_SCHEDULE_DELAY") ?? DELAY_MS,
    exporter: {
      shutdown: () => exporter.shutdown(),
      export(spans, done) {
        const sent = send(spans)
          .catch(failed)
          .finally(() => {
            for (const span of spans) pending.delete(span);
            underWay.delete(sent);
            done({ code: sdk.core.ExportResultCode.SUCCESS });
          });
        underWay.add(sent);
      },
    },
  });

  const forceFlush = async () => {
    // The SDK's flush does not wait for a batch that it has handed over before.
    await Promise.allSettled([batches.forceFlush().catch(failed), ...underWay]);
  };

  return {
    pending,
    forceFlush,
    onStart() {},
    onEnd(span) {
      if (pending.size >= maxQueueSize)
        return failed(
          new Error(`over ${maxQueueSize} were waiting. Raise OTEL_BSP_MAX_QUEUE_SIZE.`),
        );
      pending.add(span);
      batches.onEnd(span);
    },
    async shutdown() {
      await forceFlush();
      await batches.shutdown().catch(failed);
    },
  };
}

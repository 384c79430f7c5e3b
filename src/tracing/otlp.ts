import type { SpanExporter } from "@opentelemetry/sdk-trace";
import { checkOneOf } from "../board/check.js";
import { envText } from "./env.js";
import { load } from "./packages.js";

const PACKAGES = {
  "http/protobuf": "@opentelemetry/exporter-trace-otlp-proto",
  "http/json": "@opentelemetry/exporter-trace-otlp-http",
  grpc: "@opentelemetry/exporter-trace-otlp-grpc",
};

/** The official exporter for the protocol that the environment asks for. */
export function otlpPackage(): string {
  const protocol =
    envText("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") ??
    envText("OTEL_EXPORTER_OTLP_PROTOCOL") ??
    "http/protobuf";
  const protocols = Object.keys(PACKAGES) as (keyof typeof PACKAGES)[];
  return PACKAGES[checkOneOf(protocol, protocols, "OTEL_EXPORTER_OTLP_PROTOCOL")];
}

/** The exporter reads its endpoint, headers, timeout and certificates from the environment itself. */
export function otlpExporter(url: string | undefined): SpanExporter {
  const { OTLPTraceExporter } = load<{
    OTLPTraceExporter: new (options: object) => SpanExporter;
  }>(otlpPackage());
  // A flush sends the whole queue at once, and by default all past 30 batches would be refused.
  return new OTLPTraceExporter({ url, concurrencyLimit: Infinity });
}

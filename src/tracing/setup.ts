import type { TracerProvider } from "@opentelemetry/api";
import { FlockError } from "../board/errors.js";
import { registered, SCOPE } from "../util/otel.js";
import { openDestinations } from "./destinations.js";
import { DUCKDB } from "./duckdb/file.js";
import { envSwitch, envText } from "./env.js";
import { filtered } from "./filter.js";
import { type SetupTracingOptions, type TracingSettings, toSettings } from "./options.js";
import { otlpPackage } from "./otlp.js";
import { loadSdk, type Sdk } from "./packages.js";
import { samplerFromEnv } from "./sampler.js";
import { currentTracing, TRACING, type Tracing } from "./tracing.js";

const nothing = async () => {};
const OFF: Tracing = Object.freeze({
  enabled: false,
  file: undefined,
  flush: nothing,
  shutdown: nothing,
  [Symbol.asyncDispose]: nothing,
});

/**
 * Registers the OpenTelemetry SDK for this process. Spans go to `.flock/traces.duckdb` unless the
 * options or the environment say otherwise, and are flushed when the process runs out of work. An
 * application that has its own SDK does not need this.
 *
 * It needs `@opentelemetry/sdk-trace` 2.9 or later. Version 3, and exporters from 0.300 on, need
 * Node 22. On Node 20, npm picks the older ones.
 *
 * It obeys `OTEL_SDK_DISABLED`, `OTEL_RESOURCE_ATTRIBUTES`, `OTEL_TRACES_SAMPLER` and its `_ARG`,
 * `OTEL_TRACES_EXPORTER` (`otlp`, `console` or `none`), `OTEL_BSP_*` and `OTEL_EXPORTER_OTLP_*`. Up
 * to 65,536 spans wait for each destination (`OTEL_BSP_MAX_QUEUE_SIZE`). More are dropped, with a
 * warning.
 *
 * An unreachable receiver delays the exit by up to `OTEL_EXPORTER_OTLP_TIMEOUT` (10 s). At
 * `process.exit()` or an uncaught error, the file's last spans go to a `.pending.json` file beside
 * it, which the next write or `queryTraces` takes in. Other destinations lose theirs. At a signal
 * with no handler, all destinations do.
 *
 * @example
 * setupTracing({ file: true, ttlDays: 7 });
 */
export function setupTracing(options: SetupTracingOptions = {}): Tracing {
  const sdkDisabled = envText("OTEL_SDK_DISABLED")?.toLowerCase() === "true";
  if (sdkDisabled || envSwitch("FLOCK_AUTO_TRACE") === false) return OFF;
  const settings = toSettings(options);
  const current = currentTracing();
  if (current && Object.keys(options).length === 0) return current;
  if (current)
    throw conflict("Tracing is already set up. Set it up once, or shutdown() the first.");
  if (registered()?.trace) {
    throw conflict(
      "An OpenTelemetry SDK is already registered, and gets the flock's spans without setupTracing(). For the DuckDB file, give it duckdbExporter().",
    );
  }
  const { otlp, file } = settings;
  return start(loadSdk([otlp ? otlpPackage() : [], file ? DUCKDB : []].flat()), settings);
}

function start(sdk: Sdk, settings: TracingSettings): Tracing {
  const sampler = samplerFromEnv(sdk);
  const { all, onExit } = openDestinations(sdk, settings);
  const resource = resourceOf(sdk, settings.serviceName);
  const provider = new sdk.TracerProvider({ sampler, resource, spanProcessors: all });
  const ours = filtered(provider.getTracer(SCOPE), settings);

  const flush = async () => void (await Promise.all(all.map((each) => each.forceFlush())));
  // A flush gives the process work, so this event comes again, and then finds nothing to do.
  const beforeExit = () => all.some(({ pending }) => pending.size > 0) && void flush();
  const stop = async () => {
    unregister();
    await provider.shutdown();
    process.off("beforeExit", beforeExit).off("exit", onExit);
  };
  let stopped: Promise<void> | undefined;
  const shutdown = () => (stopped ??= stop());
  const tracing: Tracing = {
    enabled: true,
    file: settings.file,
    flush,
    shutdown,
    [Symbol.asyncDispose]: shutdown,
  };

  const unregister = register(sdk, {
    [TRACING]: tracing,
    getTracer: (name, ...rest) => (name === SCOPE ? ours : provider.getTracer(name, ...rest)),
  });
  process.on("beforeExit", beforeExit).on("exit", onExit);
  return tracing;
}

/** Returns what undoes it. A context manager or propagator that the host has registered stays. */
function register(sdk: Sdk, provider: TracerProvider & { [TRACING]: Tracing }): () => void {
  const { api, core } = sdk;
  if (!api.trace.setGlobalTracerProvider(provider)) {
    throw conflict(
      "Another version of @opentelemetry/api is in use in this process. Run: npm dedupe",
    );
  }
  const manager = new sdk.AsyncLocalStorageContextManager();
  const propagators = [new core.W3CTraceContextPropagator(), new core.W3CBaggagePropagator()];
  const owned = [
    api.trace,
    api.context.setGlobalContextManager(manager.enable()) && api.context,
    api.propagation.setGlobalPropagator(new core.CompositePropagator({ propagators })) &&
      api.propagation,
  ];
  return () => {
    for (const part of owned) if (part) part.disable();
  };
}

function resourceOf({ resources }: Sdk, serviceName: string | undefined) {
  const named = (name: string) => resources.resourceFromAttributes({ "service.name": name });
  const fromEnv = resources
    .defaultResource()
    .merge(named(SCOPE))
    .merge(resources.detectResources({ detectors: [resources.envDetector] }));
  return serviceName ? fromEnv.merge(named(serviceName)) : fromEnv;
}

function conflict(message: string): FlockError {
  return new FlockError("conflict", message, { retryable: false });
}

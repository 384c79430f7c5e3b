import {
  checkFunction,
  checkName,
  checkNames,
  checkOneOf,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../board/check.js";
import { show } from "../board/errors.js";
import { tracePath } from "./duckdb/path.js";
import { envList, envSwitchOrText, envText } from "./env.js";

/**
 * Options of `setupTracing()`. Each goes before the environment variable it names. In a variable,
 * write a list as `a,b` or `["a", "b"]`.
 */
export interface SetupTracingOptions {
  /**
   * The DuckDB file: a path, `true` for `.flock/traces.duckdb`, or `false` for none. Default
   * `FLOCK_TRACE_FILE`, else `true` if spans have nowhere else to go. With `false` and no other
   * destination, spans go to the console, unless `OTEL_TRACES_EXPORTER` is `none`.
   */
  file?: boolean | string;
  /** Deletes spans older than this from the file. Default `FLOCK_TRACE_TTL_DAYS`, else never. */
  ttlDays?: number;
  /**
   * An OTLP receiver's URL for traces, or `false` for none. Default: the `OTEL_EXPORTER_OTLP_*`
   * variables.
   *
   * `OTEL_EXPORTER_OTLP_PROTOCOL` says which package it needs:
   * `@opentelemetry/exporter-trace-otlp-proto` for `http/protobuf` (the default), `-http` for
   * `http/json`, and `-grpc` for `grpc`.
   */
  otlp?: string | false;
  /** Further OpenTelemetry span exporters. */
  exporters?: readonly AnyExporter[];
  /** Traces only these: `flock`, `agent`, `engine`, `tool`, `component`, or a component's name. Default `FLOCK_TRACE_SERVICES`, else all. */
  services?: readonly string[];
  /**
   * Leaves out these span names, operations or `service.operation` pairs. Default
   * `FLOCK_TRACE_IGNORE`. Examples are `invoke_agent bugs`, `onIdle` and `cache.onPreEvaluate`. It
   * overrides `services`.
   *
   * Both filters ignore case and touch only the flock's spans. The children of a span that is left
   * out move up to its parent, or begin traces of their own if it had none.
   */
  ignore?: readonly string[];
  /** The resource's `service.name`. Default `OTEL_SERVICE_NAME`, else `"flock-agents"`. */
  serviceName?: string;
  /** Told once of each destination that fails. Default: the console. */
  logger?: { warn(message: string): void };
}

/** The SDK's `SpanExporter`, written out so that these types compile without the SDK. */
interface AnyExporter {
  export(spans: never[], done: (result: { code: number; error?: Error }) => void): void;
  shutdown(): Promise<void>;
}

const KNOWN = [
  "file",
  "ttlDays",
  "otlp",
  "exporters",
  "services",
  "ignore",
  "serviceName",
  "logger",
];
const CONSOLE = { warn: (message: string) => console.warn(`[flock] ${message}`) };

export type TracingSettings = ReturnType<typeof toSettings>;

export function toSettings(options: SetupTracingOptions) {
  checkOptions(options, KNOWN, "setupTracing()");
  const { exporters = [], logger = CONSOLE } = options;
  if (!Array.isArray(exporters) || exporters.some((each) => typeof each?.export !== "function"))
    throw invalidArgument(`exporters must be an array of span exporters, not ${show(exporters)}.`);
  checkFunction(logger?.warn, "logger.warn");

  const named = envList("OTEL_TRACES_EXPORTER")?.map((name) =>
    checkOneOf(name, ["otlp", "console", "none"], "OTEL_TRACES_EXPORTER"),
  );
  const endpoint =
    envText("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") ?? envText("OTEL_EXPORTER_OTLP_ENDPOINT");
  const otlp =
    ifGiven(options.otlp, checkOtlp) ?? named?.includes("otlp") ?? endpoint !== undefined;
  const elsewhere = otlp !== false || exporters.length > 0;
  const fileByDefault = !elsewhere && !named?.some((name) => name !== "otlp");
  const file = options.file ?? envSwitchOrText("FLOCK_TRACE_FILE") ?? fileByDefault;
  return {
    file: file === false ? undefined : tracePath(file === true ? undefined : file),
    ttlDays: options.ttlDays,
    otlp,
    exporters: exporters as readonly AnyExporter[],
    console: named?.includes("console") ?? !(elsewhere || file),
    services: checkNames(options.services ?? envList("FLOCK_TRACE_SERVICES") ?? [], "services"),
    ignore: checkNames(options.ignore ?? envList("FLOCK_TRACE_IGNORE") ?? [], "ignore"),
    serviceName: ifGiven(options.serviceName, (name) => checkName(name, "serviceName")),
    logger,
  };
}

function checkOtlp(url: string | false): string | false {
  if (url === false || (/^https?:\/\//.test(url) && URL.canParse(url))) return url;
  // The value is not shown, as it may hold a password.
  throw invalidArgument(
    'otlp must be false or an http(s) URL, such as "https://collector.example.com/v1/traces".',
  );
}

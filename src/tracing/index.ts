export {
  type DuckDbExporter,
  type DuckDbExporterOptions,
  duckdbExporter,
} from "./duckdb/exporter.js";
export {
  clearTraces,
  type QueryTracesOptions,
  queryTraces,
  type TraceFileOptions,
} from "./duckdb/query.js";
export type { SetupTracingOptions } from "./options.js";
export { setupTracing } from "./setup.js";
export type { Tracing } from "./tracing.js";

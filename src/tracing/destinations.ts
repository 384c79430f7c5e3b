import type { SpanExporter } from "@opentelemetry/sdk-trace";
import { toError } from "../board/errors.js";
import { oneLine } from "../util/one-line.js";
import { type Destination, destination } from "./destination.js";
import { duckdbExporter } from "./duckdb/exporter.js";
import { leaveBehind } from "./duckdb/leftovers.js";
import type { TracingSettings } from "./options.js";
import { otlpExporter } from "./otlp.js";
import type { Sdk } from "./packages.js";

/** Opening the file costs as much as writing thousands of rows. */
const FILE_BATCH = 4096;

/** Where spans go, and what to do when the process ends with no time to export them. */
export function openDestinations(
  sdk: Sdk,
  settings: TracingSettings,
): { all: Destination[]; onExit(): void } {
  const { file, ttlDays, otlp, logger } = settings;
  const warn = (message: string) => {
    try {
      logger.warn(oneLine(message));
    } catch {
      // There is nobody left to tell.
    }
  };
  const to = (name: string, exporter: SpanExporter, batchSize?: number) =>
    destination(sdk, exporter, { name, batchSize, warn });

  const all = settings.exporters.map((each, at) => to(`exporters[${at}]`, each as SpanExporter));
  if (otlp) all.push(to("the OTLP receiver", otlpExporter(otlp === true ? undefined : otlp)));
  if (settings.console) all.push(to("the console", new sdk.ConsoleSpanExporter()));
  if (!file) return { all, onExit() {} };

  const store = to(file, duckdbExporter({ file, ttlDays }), FILE_BATCH);
  return {
    all: [...all, store],
    onExit() {
      try {
        leaveBehind(file, [...store.pending]);
      } catch (thrown) {
        warn(`Spans for ${file} were lost: ${toError(thrown).message}`);
      }
    },
  };
}

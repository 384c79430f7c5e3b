import type { Attributes, Tracer } from "@opentelemetry/api";
import { inertSpan, ROOT, spanIn } from "../util/otel.js";
import type { TracingSettings } from "./options.js";

const lowerCase = (names: readonly unknown[]) => names.map((name) => String(name).toLowerCase());

/**
 * Leaves out the spans that `services` and `ignore` exclude. Each passes on its parent's identity,
 * so its children stay in the tree; a sampler or an exporter could only drop or orphan them.
 */
export function filtered(tracer: Tracer, settings: TracingSettings): Tracer {
  const services = new Set(lowerCase(settings.services));
  const ignored = new Set(lowerCase(settings.ignore));
  if (services.size + ignored.size === 0) return tracer;

  const isWanted = (name: string, attributes: Attributes = {}) => {
    const operation = attributes["flock.operation"];
    const owners = [attributes["flock.service"], attributes["flock.component"] ?? []].flat();
    const aliases = [name, operation, ...owners.map((owner) => `${owner}.${operation}`)];
    if (lowerCase(aliases).some((alias) => ignored.has(alias))) return false;
    return services.size === 0 || lowerCase(owners).some((owner) => services.has(owner));
  };
  return {
    startActiveSpan: tracer.startActiveSpan.bind(tracer),
    startSpan: (name, options, context) =>
      isWanted(name, options?.attributes)
        ? tracer.startSpan(name, options, context)
        : inertSpan(spanIn(context ?? ROOT)?.spanContext()),
  };
}

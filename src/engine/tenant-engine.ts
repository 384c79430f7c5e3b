import { FlockError } from "../board/errors.js";
import type { Engine } from "./engine.js";
import { modelEngine } from "./model-engine.js";
import type { KeyFunction, Service } from "./service.js";
import type { Settings } from "./settings.js";

const KEYS_KEPT = 500;

/**
 * An engine whose key depends on the run's locals. Each key has an engine of its own, so that no
 * client, slow-down or step-down is shared. The least recently used ones are let go.
 */
export function tenantEngine(
  keyOf: KeyFunction,
  service: Service,
  model: string,
  settings: Settings,
): Engine {
  const engines = new Map<string, Engine>();
  return {
    async evaluate(request) {
      const apiKey = await keyOf(request.locals ?? {});
      if (typeof apiKey !== "string" || !apiKey.trim()) {
        throw new FlockError(
          "missing_api_key",
          `${service.name}/${model} needs an API key, but its apiKey function returned none for this run. Pass the locals that it reads, or make them with new Flock({ locals }).`,
          { retryable: false },
        );
      }
      const engine =
        engines.get(apiKey) ?? modelEngine({ ...service, apiKey, isTenant: true }, model, settings);
      engines.delete(apiKey);
      engines.set(apiKey, engine);
      if (engines.size > KEYS_KEPT) engines.delete(engines.keys().next().value as string);
      return engine.evaluate(request);
    },
  };
}

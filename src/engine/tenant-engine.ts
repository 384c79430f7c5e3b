import { FlockError } from "../board/errors.js";
import type { Engine, EngineRequest } from "./engine.js";
import { modelEngine } from "./model-engine.js";
import type { KeyFunction, Service } from "./service.js";
import type { Settings } from "./settings.js";

const KEYS_KEPT = 500;

/** An engine whose key depends on the run's locals. */
export function tenantEngine(
  keyOf: KeyFunction,
  service: Service,
  model: string,
  settings: Settings,
): Engine {
  const engineFor = perTenant(service, (own) => modelEngine(own, model, settings));
  return {
    async evaluate(request) {
      const apiKey = await tenantKey(keyOf, request.locals, `${service.name}/${model}`);
      return engineFor(apiKey).evaluate(request);
    },
  };
}

export async function tenantKey(
  keyOf: KeyFunction,
  locals: EngineRequest["locals"],
  model: string,
): Promise<string> {
  const apiKey = await keyOf(locals ?? {});
  if (typeof apiKey === "string" && apiKey.trim()) return apiKey;
  throw new FlockError(
    "missing_api_key",
    `${model} needs an API key, but its apiKey function returned none for this run. Pass the locals that it reads, or make them with new Flock({ locals }).`,
    { retryable: false },
  );
}

/**
 * Gives each key a service of its own, and what `make` builds on it, so that no client, slow-down or
 * step-down is shared. The least recently used ones are let go.
 */
export function perTenant<Made>(
  service: Service,
  make: (own: Service) => Made,
): (apiKey: string) => Made {
  const byKey = new Map<string, Made>();
  return (apiKey) => {
    const made = byKey.get(apiKey) ?? make({ ...service, apiKey, isTenant: true });
    byKey.delete(apiKey);
    byKey.set(apiKey, made);
    if (byKey.size > KEYS_KEPT) byKey.delete(byKey.keys().next().value as string);
    return made;
  };
}

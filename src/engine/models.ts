import { refuseAiSdkModel } from "../board/ai-sdk-values.js";
import { invalidArgument, suggest } from "../board/check.js";
import { show, showName } from "../board/errors.js";
import type { Engine, ModelSettings } from "./engine.js";
import { modelEngine } from "./model-engine.js";
import { PROVIDERS, providerNamed } from "./providers.js";
import type { Service } from "./service.js";
import { resolveSettings } from "./settings.js";

/** The engines behind one flock's model ids. They share one slow-down per provider. */
export interface Models {
  /** Throws at once for a malformed id, an unknown provider or a bad setting; loads and reads nothing yet. */
  engine(id: string, settings?: ModelSettings): Engine;
}

export function createModels(): Models {
  const services = new Map<string, Service>();
  return {
    engine(id, settings = {}) {
      refuseAiSdkModel(id);
      const [, name, model] = (typeof id === "string" && /^([^/\s]+)\/(\S+)$/.exec(id)) || [];
      if (!name || !model) {
        throw invalidArgument(
          `A model id has the form "provider/model", such as "openai/gpt-4.1", not ${show(id)}.`,
        );
      }
      const provider = providerNamed(name);
      if (!provider) {
        throw invalidArgument(
          `A model id has an unknown provider, ${showName(name)}. ${suggest(name, Object.keys(PROVIDERS))} For another server, use openaiCompatible({ baseURL, model }).`,
        );
      }
      const service = services.get(name) ?? { name, provider };
      services.set(name, service);
      return modelEngine(
        service,
        model,
        resolveSettings(settings, provider, `The model ${showName(id)}`),
      );
    },
  };
}

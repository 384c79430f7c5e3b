import { checkModelName } from "./check-connection.js";
import type { Engine } from "./engine.js";
import type { Service } from "./service.js";
import type { Settings } from "./settings.js";

/** An engine for one model. The model loop and the SDK load when it is first used. */
export function modelEngine(service: Service, model: string, settings: Settings): Engine {
  checkModelName(model);
  let loaded: Engine | undefined;
  return {
    evaluate(request) {
      if (loaded) return loaded.evaluate(request);
      return import("./model/evaluate.js").then(({ createEvaluator }) => {
        loaded ??= createEvaluator(service, model, settings);
        return loaded.evaluate(request);
      });
    },
  };
}

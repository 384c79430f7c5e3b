import type { Engine, ModelSettings } from "./engine.js";

/** The engines behind one flock's model ids. They share one slow-down per provider. */
export interface Models {
  /** Throws at once for a malformed id, an unknown provider or a bad setting; loads and reads nothing yet. */
  engine(id: string, settings?: ModelSettings): Engine;
}

export function createModels(): Models {
  throw new Error("unfinished");
}

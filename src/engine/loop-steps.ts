import type { EngineRequest, LoopSteps } from "./engine.js";

const UNRECORDED: Omit<LoopSteps, "note"> = {
  scope: (_name, work) => work(),
  record: (_name, work) => work(),
};

/** Nothing is recorded for an agent without tools, nor for a request that no flock made. */
export function loopStepsOf({ tools, loopSteps }: EngineRequest): Omit<LoopSteps, "note"> {
  return tools.length > 0 && loopSteps ? loopSteps : UNRECORDED;
}

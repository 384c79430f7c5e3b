import { describeAgent, describeType, type FlockDescription } from "../../agent/describe.js";
import { warningsOf } from "../../agent/warnings.js";
import { EXTERNAL } from "../../board/artifact.js";
import type { Runtime } from "../runtime.js";

export function describe({ roster, settings }: Runtime): FlockDescription {
  const agents = [...roster.agents.values()];
  const model = settings.engine ? undefined : settings.model;
  const producers = new Set([EXTERNAL, ...roster.agents.keys(), ...roster.sources]);
  return {
    agents: agents.map((agent) =>
      describeAgent(agent, model, (subscription) => roster.sourcesOf(agent, subscription)),
    ),
    types: [...roster.types.values()].map(describeType),
    warnings: warningsOf(agents, roster.graph, producers),
  };
}

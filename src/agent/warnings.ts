import { EXTERNAL } from "../board/artifact.js";
import { hiddenFor } from "../board/visibility.js";
import { type AgentDefinition, type Subscription, triggersOf } from "./definition.js";
import type { Warning } from "./describe.js";
import type { Graph } from "./graph.js";

/** `producers` are all the names an artifact can come from. */
export function warningsOf(
  agents: readonly AgentDefinition[],
  graph: Graph,
  producers: ReadonlySet<string>,
): Warning[] {
  const cycles = graph.cycles.map(
    (names): Warning => ({
      code: "cycle",
      agents: names,
      message: `A loop runs through ${quoted(names)}. End it with a where filter or by publishing nothing; otherwise maxAgentIterations stops it.`,
    }),
  );
  const all = [...cycles, ...agents.flatMap((agent) => [...aboutAgent(agent, graph, producers)])];
  return [...new Map(all.map((warning) => [warning.message, warning])).values()];
}

function* aboutAgent(
  agent: AgentDefinition,
  graph: Graph,
  producers: ReadonlySet<string>,
): Generator<Warning> {
  const warning = (code: Warning["code"], text: string) => ({
    code,
    agents: [agent.name],
    message: `Agent "${agent.name}" ${text}`,
  });
  if (agent.subscriptions.length === 0 && !agent.schedule) {
    yield warning("no_trigger", "never runs by itself. Add .consumes(Type) or .schedule({ … }).");
  }
  if (
    agent.outputs.length === 0 &&
    !agent.handler &&
    !agent.engine &&
    agent.tools.length + agent.mcps.size === 0
  ) {
    yield warning(
      "no_output",
      "has no handler and publishes nothing. Add .publishes(Type) or .handle(fn).",
    );
  }
  for (const subscription of triggersOf(agent)) {
    const { types, batch, from } = subscription;
    if (batch && batch.size > 1 && batch.timeoutMs === undefined) {
      yield warning(
        "size_only_batch",
        `has a batch without a timeout: fewer than ${batch.size} items wait until a flush. Add batch.timeout.`,
      );
    }
    for (const name of from?.filter((each) => !producers.has(each)) ?? []) {
      yield warning(
        "unknown_producer",
        `consumes from "${name}", which is no agent or source. Check the name.`,
      );
    }
    for (const { name } of new Set(types)) {
      const makers = makersOf(name, subscription, agent, graph);
      if (makers.length > 0 && makers.every((maker) => hides(maker, name, agent))) {
        const names = quoted(makers.map((maker) => maker.name));
        yield warning(
          "hidden_input",
          `needs ${name}, but may never see it as published by ${names}. Widen its visibility or give the agent an .identity().`,
        );
      }
    }
  }
}

/** The agents whose `type` a subscription would take; none if it expects the host to publish it. */
function makersOf(
  type: string,
  { from }: Subscription,
  agent: AgentDefinition,
  graph: Graph,
): AgentDefinition[] {
  if (from?.includes(EXTERNAL)) return [];
  return graph
    .producersOf(type)
    .filter((maker) => !(maker === agent && agent.preventSelfTrigger))
    .filter(({ name }) => from?.includes(name) ?? true);
}

function hides(maker: AgentDefinition, type: string, viewer: AgentDefinition): boolean {
  return maker.outputs
    .filter((output) => output.type.name === type)
    .every(
      ({ visibility }) =>
        typeof visibility === "object" && hiddenFor(visibility, viewer) === Infinity,
    );
}

function quoted(names: readonly string[]): string {
  return names.map((name) => `"${name}"`).join(", ");
}

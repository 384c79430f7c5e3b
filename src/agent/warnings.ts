import { EXTERNAL } from "../board/artifact.js";
import { hiddenFor } from "../board/visibility.js";
import { type AgentDefinition, type Subscription, triggersOf } from "./definition.js";
import type { Warning } from "./describe.js";
import type { Graph } from "./graph.js";
import { ineffectiveOptions } from "./ineffective-options.js";
import { type Declarations, waitWarnings } from "./wait-warnings.js";

const MAX_USUAL_BEST_OF = 100;

/** `producerNames` are all the names an artifact can come from: agents, sources and the host. */
export function warningsOf(
  declarations: Declarations,
  producerNames: ReadonlySet<string>,
): Warning[] {
  const { agents, graph } = declarations;
  const cycles = graph.cycles.map(
    (names): Warning => ({
      code: "cycle",
      agents: names,
      message: `A loop runs through ${quoted(names)}. End it with a where filter or by publishing nothing; otherwise maxAgentIterations stops it.`,
    }),
  );
  const all = [
    ...cycles,
    ...[...agents.values()].flatMap((agent) => [...warningsOfAgent(agent, graph, producerNames)]),
    ...waitWarnings(declarations),
  ];
  return [...new Map(all.map((warning) => [warning.message, warning])).values()];
}

function* warningsOfAgent(
  agent: AgentDefinition,
  graph: Graph,
  producerNames: ReadonlySet<string>,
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
  for (const { option, advice } of ineffectiveOptions(agent))
    yield warning("no_effect", `gets no effect from ${option}: ${advice}`);
  if (agent.bestOf && agent.bestOf.count > MAX_USUAL_BEST_OF && !agent.human) {
    yield warning(
      "large_best_of",
      `makes ${agent.bestOf.count} candidates at once in every run, and no concurrency limit holds them back. Lower the count of bestOf() to ${MAX_USUAL_BEST_OF} or less.`,
    );
  }
  for (const subscription of triggersOf(agent)) {
    const { types, batch, from } = subscription;
    if (batch && batch.size > 1 && batch.timeoutMs === undefined) {
      const items = batch.size === Infinity ? "all items" : `fewer than ${batch.size} items`;
      yield warning(
        "size_only_batch",
        `has a batch without a timeout: ${items} wait until a flush. Add batch.timeout.`,
      );
    }
    for (const name of from?.filter((each) => !producerNames.has(each)) ?? []) {
      yield warning(
        "unknown_producer",
        `consumes from "${name}", which is no agent or source. Check the name.`,
      );
    }
    for (const { name } of new Set(types)) {
      const producers = acceptedProducers(name, subscription, agent, graph);
      if (
        producers.length > 0 &&
        producers.every((producer) => alwaysHides(producer, name, agent))
      ) {
        const names = quoted(producers.map((producer) => producer.name));
        yield warning(
          "hidden_input",
          `needs ${name}, but may never see it as published by ${names}. Widen its visibility or give the agent an .identity().`,
        );
      }
    }
  }
}

/** The agents whose `type` a subscription would take; none if it expects the host to publish it. */
function acceptedProducers(
  type: string,
  { from }: Subscription,
  agent: AgentDefinition,
  graph: Graph,
): AgentDefinition[] {
  if (from?.includes(EXTERNAL)) return [];
  return graph
    .producersOf(type)
    .filter((producer) => !(producer === agent && agent.preventSelfTrigger))
    .filter(({ name }) => from?.includes(name) ?? true);
}

function alwaysHides(producer: AgentDefinition, type: string, viewer: AgentDefinition): boolean {
  return producer.outputs
    .filter((output) => output.type.name === type)
    .every(
      ({ visibility }) =>
        typeof visibility === "object" && hiddenFor(visibility, viewer) === Infinity,
    );
}

function quoted(names: readonly string[]): string {
  return names.map((name) => `"${name}"`).join(", ");
}

import { WorkflowError } from "../board/workflow-error.js";
import {
  type AgentDefinition,
  requiredTypes,
  type Subscription,
  triggersOf,
} from "./definition.js";
import type { Warning } from "./describe.js";
import type { GatherPaths, Paths } from "./gather-paths.js";
import type { Graph } from "./graph.js";
import { showWrapped } from "./wrappers.js";

/** What these warnings are read from. */
export interface Declarations {
  readonly agents: ReadonlyMap<string, AgentDefinition>;
  readonly graph: Graph;
  pathsOf(subscription: Subscription): GatherPaths | undefined;
}

/** Warns of the gates, gathers and loops that the declarations show to wait for good. */
export function* waitWarnings(declarations: Declarations): Generator<Warning> {
  yield* loopsWithoutStart(declarations);
  for (const agent of declarations.agents.values()) {
    for (const subscription of triggersOf(agent)) {
      const paths = subscription.types.length > 1 && declarations.pathsOf(subscription);
      if (!paths) continue;
      if (!subscription.gather) yield* gateWarnings(declarations, paths);
      else yield* [...gatherWarnings(declarations, paths), ...mutualWait(declarations, paths)];
    }
  }
}

function* gateWarnings(
  { agents, graph }: Declarations,
  { anchored, byType }: GatherPaths,
): Generator<Warning> {
  const { agent, subscription, anchors } = anchored;
  const { gate, where, typeByName } = subscription;
  if (gate?.withinMs ?? gate?.withinArtifacts) return;
  const source = anchors[0] as string;
  for (const [type, paths] of byType) {
    if (!paths.isDeclared) continue;
    const skipper = [...paths.agents].find((name) => maySkip(agents.get(name), paths, graph));
    const isRouted = where?.has(type) === true;
    if (!isRouted && !skipper) continue;
    const fansOut = [...paths.agents].some((name) =>
      agents.get(name)?.outputs.some(({ fanOut }) => fanOut),
    );
    const wrapped = isRouted
      ? `only(${type}, predicate)`
      : showWrapped(type, fansOut ? "all" : "optional");
    const others = [...typeByName.keys()].filter((name) => name !== source);
    const fixed = [source, ...others.map((name) => (name === type ? wrapped : name))].join(", ");
    const cause = isRouted
      ? `its where refuses the ${type}`
      : `"${skipper}" passes over a ${source}'s work or publishes nothing for it`;
    yield {
      code: "waits_for_good",
      agents: [agent.name],
      message: `Agent "${agent.name}" waits for good whenever ${cause}. Write consumes(${fixed}).`,
    };
    return;
  }
}

/** Whether an agent on the way declares that it may give nothing. Another agent with the same output may be the other branch. */
function maySkip(agent: AgentDefinition | undefined, paths: Paths, graph: Graph): boolean {
  if (!agent) return false;
  const filters = ({ where, tags, gather }: Subscription) =>
    where ?? tags ?? gather?.wrappers.includes("only");
  const onTheWay = agent.subscriptions.filter((each) => paths.subscriptions.has(each));
  const outputs = agent.outputs.filter(
    ({ type }) => paths.types.has(type.name) && graph.producersOf(type.name).length === 1,
  );
  if (onTheWay.length === 0 || outputs.length === 0) return false;
  return (
    onTheWay.every(filters) || outputs.every(({ where, fanOut }) => where ?? fanOut?.min === 0)
  );
}

function* gatherWarnings(
  { agents, graph }: Declarations,
  { anchored, byType }: GatherPaths,
): Generator<Warning> {
  const { agent, subscription, anchors } = anchored;
  for (const { type, wrapper } of subscription.gather?.slots ?? []) {
    if (!wrapper || type === WorkflowError.name) continue;
    if (graph.producersOf(type).length === 0) {
      yield {
        code: "no_effect",
        agents: [agent.name],
        message: `Agent "${agent.name}" has ${showWrapped(type, wrapper)}, but no agent publishes ${type}, and ${wrapper}() does not wait for the host. To wait for a reply, give ${type} as a plain type.`,
      };
    }
    const paths = byType.get(type) as Paths;
    for (const name of paths.agents) {
      const mixes = (each: Subscription) =>
        paths.subscriptions.has(each) && each.batch && each.batch.size > 1 && !each.batch.by;
      if (!agents.get(name)?.subscriptions.some(mixes)) continue;
      yield {
        code: "mixed_anchors",
        agents: [agent.name, name],
        message: `Agent "${agent.name}" gathers for each ${anchors[0]}, but the batch of "${name}" on the way can mix several, which fails their groups. Give that batch a by, such as (_, artifact) => artifact.correlationId.`,
      };
    }
  }
}

/** Warns if a gather waits for other gathers that wait for it, with no timeout to end that. */
export function mutualWait(declarations: Declarations, start: GatherPaths): Warning[] {
  const awaitedBy = ({ anchored, byType }: GatherPaths) =>
    (anchored.subscription.gather?.slots ?? [])
      .filter(({ wrapper, timeoutMs }) => wrapper && timeoutMs === undefined)
      .flatMap(({ type }) => [...(byType.get(type)?.subscriptions ?? [])])
      .flatMap((each) => (each.gather && declarations.pathsOf(each)) || []);
  const reachedFrom = (paths: GatherPaths) => {
    const reached = new Set(awaitedBy(paths));
    for (const each of reached) for (const next of awaitedBy(each)) reached.add(next);
    return reached;
  };
  const reached = reachedFrom(start);
  if (!reached.has(start)) return [];
  const onLoop = [...reached].filter((each) => reachedFrom(each).has(start));
  const names = [...new Set(onLoop.map(({ anchored }) => anchored.agent.name))].sort();
  const message = `The gathers of ${names.map((name) => `"${name}"`).join(" and ")} wait for each other, so none of them runs. Give one a timeout, or a from that leaves out what the others lead to.`;
  return [{ code: "mutual_wait", agents: names, message }];
}

/** A gate on a loop that has an input from outside, and another which only the loop itself makes. */
function* loopsWithoutStart({ agents, graph }: Declarations): Generator<Warning> {
  if (graph.cycles.length === 0) return;
  const made = new Set<string>();
  const canCome = (type: string, { from }: Subscription) =>
    made.has(type) ||
    graph.producersOf(type).length === 0 ||
    from?.some((name) => !agents.has(name));
  const canFire = (each: Subscription) =>
    requiredTypes(each).every(({ name }) => canCome(name, each));
  const started = new Set<AgentDefinition>();
  for (let before = -1; before < started.size; ) {
    before = started.size;
    for (const agent of agents.values()) {
      // An agent that has no subscription is started by a timer, `invoke` or `ctx.instruct`.
      if (started.has(agent) || (triggersOf(agent).length > 0 && !triggersOf(agent).some(canFire)))
        continue;
      started.add(agent);
      for (const { type } of agent.outputs) made.add(type.name);
    }
  }
  for (const names of graph.cycles) {
    const loop = names.map((name) => agents.get(name) as AgentDefinition);
    if (loop.some((agent) => started.has(agent))) continue;
    for (const agent of loop) {
      for (const subscription of triggersOf(agent)) {
        const needed = requiredTypes(subscription).map(({ name }) => name);
        const entry = needed.find((type) => canCome(type, subscription));
        const missing = needed.find(
          (type) =>
            !canCome(type, subscription) &&
            graph.producersOf(type).every(({ name }) => names.includes(name)),
        );
        if (!entry || !missing) continue;
        yield {
          code: "loop_never_starts",
          agents: names,
          message: `A ${entry} can never start the loop through "${agent.name}", which also needs a ${missing} that only the loop itself publishes. Add .consumes(${entry}) for the first lap, or have the host publish the first ${missing}.`,
        };
      }
    }
  }
}

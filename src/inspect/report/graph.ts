import type { AgentDescription, FlockDescription } from "../../agent/describe.js";
import { EXTERNAL } from "../../board/artifact.js";
import { subscriptionRules, workerOf } from "../wording.js";
import type { GraphNode } from "./data.js";
import type { Board } from "./read-board.js";

/** In characters. A longer line would be cut in its box, so its rules get a line each. */
const LONGEST_NOTE = 36;

/** Each node with the nodes it leads to. */
export type Graph = Map<GraphNode, Set<GraphNode>>;

/** The declared graph, and whatever else the board shows to have happened. */
export function graphOf({ agents, types }: FlockDescription, board: Board): Graph {
  const graph: Graph = new Map();
  const nodes = new Map<string, GraphNode>();
  const node = (wanted: GraphNode) => {
    const key = `${wanted.kind} ${wanted.name}`;
    const found = nodes.get(key) ?? wanted;
    if (found === wanted) graph.set(found, new Set());
    nodes.set(key, found);
    return found;
  };
  const about = new Map(types.map(({ name, description }) => [name, description]));
  const agent = (name: string) => node({ kind: "agent", name, notes: [] });
  const type = (name: string) =>
    node({ kind: "type", name, description: about.get(name), notes: [] });
  const link = (from: GraphNode, to: GraphNode) => graph.get(from)?.add(to);

  for (const each of agents) {
    const { name, description } = each;
    const self = node({ kind: "agent", name, description, notes: notesOf(each) });
    for (const input of each.consumes.flatMap(({ types }) => types)) link(type(input), self);
    for (const output of each.publishes) link(self, type(output.type));
  }

  const typeOf = new Map(board.artifacts.map(({ id, type }) => [id, type]));
  const received = (name: string, ids: readonly string[]) => {
    const self = agent(name);
    for (const input of ids.flatMap((id) => typeOf.get(id) ?? [])) link(type(input), self);
  };
  for (const { type: name, producedBy } of board.artifacts) {
    // Any agent can fail: an arrow from each would bury the graph, and its box counts failures.
    if (name === "WorkflowError") continue;
    const output = type(name);
    if (producedBy !== EXTERNAL) link(agent(producedBy), output);
  }
  for (const run of board.runs) received(run.agent, run.inputs);
  for (const wait of board.waits) received(wait.agent, wait.artifacts);
  for (const drop of board.drops) received(drop.agent, [drop.artifact]);
  return graph;
}

function notesOf(agent: AgentDescription): string[] {
  const rules = agent.consumes
    .map((each) => subscriptionRules(each))
    .flatMap((parts) => {
      const line = parts.join(", ");
      return line.length > LONGEST_NOTE ? parts : line;
    });
  return [...new Set([workerOf(agent), agent.schedule ?? "", ...rules])].filter(Boolean);
}

import { formatCount } from "../format.js";
import type { GraphLayout, GraphNode, Point, Size } from "./data.js";
import type { Graph } from "./graph.js";
import type { Board } from "./read-board.js";

/** Past these nobody can read the picture, and dagre takes many seconds. */
const MOST_NODES = 300;
const MOST_EDGES = 600;
const MARGIN = 8;

/** Lays the graph out from left to right. One that is too large gets no nodes. */
export async function layOut(graph: Graph, board: Board): Promise<GraphLayout> {
  const edgeCount = [...graph.values()].reduce((sum, targets) => sum + targets.size, 0);
  if (graph.size === 0 || graph.size > MOST_NODES || edgeCount > MOST_EDGES)
    return { width: 0, height: 0, nodes: [], edges: [] };

  const dagre = await import("@dagrejs/dagre");
  const drawing = new dagre.graphlib.Graph();
  drawing.setGraph({ rankdir: "LR", nodesep: 28, ranksep: 30 });
  const ids = new Map([...graph.keys()].map((node, index) => [node, `n${index}`]));
  for (const [node, id] of ids) drawing.setNode(id, sizeOf(node, board));
  const links = [...graph].flatMap(([node, targets]) =>
    [...targets].map((target) => [ids.get(node), ids.get(target)] as [string, string]),
  );
  for (const [from, to] of links) drawing.setEdge(from, to, {});
  dagre.layout(drawing);

  const nodes = [...ids].map(([node, id]) => {
    const { x, y, width, height }: Point & Size = drawing.node(id);
    return { ...node, width, height, x: x - width / 2, y: y - height / 2 };
  });
  const edges = links.map(([from, to]): Point[] => drawing.edge(from, to).points);
  return framed(nodes, edges);
}

/** The size that dagre gives covers only the nodes, and an arrow can pass above or below them all. */
function framed(nodes: GraphLayout["nodes"], edges: GraphLayout["edges"]): GraphLayout {
  const farCorners = nodes.map(({ x, y, width, height }) => ({ x: x + width, y: y + height }));
  const points = [...nodes, ...farCorners, ...edges.flat()];
  const extent = (axis: keyof Point) => ({
    from: points.reduce((least, point) => Math.min(least, point[axis]), Infinity) - MARGIN,
    to: points.reduce((most, point) => Math.max(most, point[axis]), -Infinity) + MARGIN,
  });
  const [across, down] = [extent("x"), extent("y")];
  const moved = ({ x, y }: Point) => ({ x: x - across.from, y: y - down.from });
  return {
    width: across.to - across.from,
    height: down.to - down.from,
    nodes: nodes.map((node) => ({ ...node, ...moved(node) })),
    edges: edges.map((edge) => edge.map(moved)),
  };
}

/** Text cannot be measured here, so widths are estimates; the page cuts what does not fit. */
function sizeOf({ kind, name, notes }: GraphNode, board: Board): Size {
  if (kind === "type") {
    const count = formatCount(board.artifacts.filter(({ type }) => type === name).length);
    return { width: Math.min(40 + (name.length + count.length) * 8, 240), height: 32 };
  }
  const runs = board.runs.filter(({ agent }) => agent === name);
  const counts = Object.entries({
    runs: runs.length,
    failed: runs.filter(({ error }) => error).length,
    waiting: board.waits.filter(({ agent }) => agent === name).length,
  }).flatMap(([word, count]) => (count > 0 ? `${formatCount(count)} ${word}` : []));
  const lines = [...notes, counts.join(" · ")];
  const text = Math.max(name.length * 8.5, ...lines.map((line) => line.length * 6.2));
  return { width: Math.min(Math.max(text + 26, 104), 280), height: 56 + notes.length * 17 };
}

import type { Point, Size } from "../../report/data.js";

interface Step {
  readonly id: string;
  readonly parents: readonly string[];
}

const BOX: Size = { width: 196, height: 72 };
const GAP: Size = { width: 48, height: 14 };
const MARGIN = 4;

/**
 * One column for each generation, with each step as near to its parents as there is room.
 * Parents must come before their children, as they do on the board.
 */
export function layOutLineage<Item extends Step>(steps: readonly Item[]) {
  const boxes = new Map<string, Point & Size & { step: Item; column: number }>();
  const nextFree: number[] = [];
  const edges: Point[][] = [];
  const size = { width: 0, height: 0 };
  const columns = columnsOf(steps);
  const columnOf = ({ id }: Step) => columns.get(id) ?? 0;
  const isRoot = ({ parents }: Step) => Number(!parents.some((id) => columns.has(id)));
  for (const step of steps.toSorted((a, b) => columnOf(a) - columnOf(b) || isRoot(a) - isRoot(b))) {
    const parents = [...new Set(step.parents)].flatMap((id) => boxes.get(id) ?? []);
    const column = columnOf(step);
    const middle = parents.reduce((sum, { y }) => sum + y, 0) / (parents.length || 1);
    const x = MARGIN + column * (BOX.width + GAP.width);
    const y = Math.max(middle, nextFree[column] ?? MARGIN);
    nextFree[column] = y + BOX.height + GAP.height;
    boxes.set(step.id, { ...BOX, x, y, step, column });
    size.width = Math.max(size.width, x + BOX.width + MARGIN);
    size.height = Math.max(size.height, y + BOX.height + GAP.height);
    for (const parent of parents) edges.push(route(parent, { x, y }, column - parent.column));
  }
  return { size, edges, boxes: [...boxes.values()] };
}

/** A step follows its last parent; one without parents stands just before its first child. */
function columnsOf(steps: readonly Step[]): Map<string, number> {
  const columns = new Map<string, number>();
  for (const { id, parents } of steps)
    columns.set(
      id,
      parents.reduce((last, each) => Math.max(last, columns.get(each) ?? -1), -1) + 1,
    );
  for (const { id } of steps.filter((step) => columns.get(step.id) === 0)) {
    const children = steps.filter(({ parents }) => parents.includes(id));
    const first = Math.min(...children.map((child) => columns.get(child.id) ?? 1));
    if (children.length > 0) columns.set(id, first - 1);
  }
  return columns;
}

/** An arrow that skips a generation runs in the gap under the boxes in between. */
function route(parent: Point, child: Point, generations: number): Point[] {
  const from = { x: parent.x + BOX.width, y: parent.y + BOX.height / 2 };
  const to = { x: child.x, y: child.y + BOX.height / 2 };
  const [leave, enter] = [from.x + GAP.width / 2, to.x - GAP.width / 2];
  const lane = parent.y + BOX.height + GAP.height / 2;
  const detour = [leave, leave + GAP.width, enter - GAP.width, enter].map((x) => ({ x, y: lane }));
  return [from, { ...from, x: leave }, ...(generations > 1 ? detour : []), { ...to, x: enter }, to];
}

import type { Point, Size } from "../../report/data.js";

interface Step {
  readonly id: string;
  readonly parents: readonly string[];
}

const BOX: Size = { width: 196, height: 72 };
const GAP: Size = { width: 48, height: 14 };
const MARGIN = 4;

interface Box<Item> extends Size {
  readonly step: Item;
  readonly column: number;
  readonly parents: readonly Box<Item>[];
  readonly x: number;
  y: number;
}

/**
 * One column for each generation, with each step as near to its parents as there is room.
 * Parents must come before their children, as they do on the board.
 */
export function layOutLineage<Item extends Step>(steps: readonly Item[]) {
  const columnOf = columnsOf(steps);
  const byId = new Map<string, Box<Item>>();
  const columns: Box<Item>[][] = [];
  for (let column = 0; byId.size < steps.length; column++) {
    const x = MARGIN + column * (BOX.width + GAP.width);
    const boxes = steps
      .filter(({ id }) => columnOf.get(id) === column)
      .map((step) => {
        const parents = [...new Set(step.parents)].flatMap((id) => byId.get(id) ?? []);
        const y = parents.reduce((sum, parent) => sum + parent.y, 0) / (parents.length || 1);
        return { ...BOX, step, column, parents, x, y };
      })
      .sort((a, b) => Number(a.parents.length === 0) - Number(b.parents.length === 0) || a.y - b.y);
    stack(boxes);
    for (const box of boxes) byId.set(box.step.id, box);
    columns.push(boxes);
  }
  levelWithChildren(columns);

  const boxes = columns.flat();
  const size = {
    width: Math.max(0, ...boxes.map(({ x }) => x + BOX.width + MARGIN)),
    height: Math.max(0, ...boxes.map(({ y }) => y + BOX.height + GAP.height)),
  };
  const edges = boxes.flatMap((box) =>
    box.parents.map((parent) => route(parent, box, box.column - parent.column)),
  );
  return { size, edges, boxes };
}

/** Moves boxes down until none overlaps the one before it. */
function stack(column: readonly { y: number }[]): void {
  let free = MARGIN;
  for (const box of column) {
    box.y = Math.max(box.y, free);
    free = box.y + BOX.height + GAP.height;
  }
}

/** A fan-out's next column is longer than its own, so each box moves down to its first child. */
function levelWithChildren(columns: readonly Box<Step>[][]): void {
  columns.toReversed().forEach((column, index, reversed) => {
    const children = reversed[index - 1] ?? [];
    for (const box of column) {
      const first = children.find(({ parents }) => parents.length === 1 && parents[0] === box);
      box.y = Math.max(box.y, first?.y ?? 0);
    }
    stack(column);
  });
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

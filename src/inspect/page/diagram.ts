import type { Point, Size } from "../report/data.js";
import { type Child, h, svg } from "./dom.js";

/** Below this the text is too small to read, and the diagram scrolls instead. */
const SMALLEST_SCALE = 0.75;

/** Boxes, which are ordinary elements, over the arrows between them. */
export function diagram(size: Size, edges: readonly (readonly Point[])[], boxes: Child) {
  const { width, height } = size;
  const arrows = edges.map((points) => [
    svg("path", { class: "edge", d: curveThrough(points) }),
    svg("path", { class: "tip", d: tipOf(points) }),
  ]);
  const canvas = h(
    "div",
    { class: "canvas", style: { width: `${width}px`, height: `${height}px` } },
    svg("svg", { width, height, "aria-hidden": "true" }, arrows),
    boxes,
  );
  const frame = h("div", { class: "diagram" }, canvas);
  const fit = new ResizeObserver(([entry]) => {
    if (!frame.isConnected) return fit.disconnect();
    const scale = Math.floor(entry?.contentRect.width ?? width) / (width + 2);
    // Changing the height of what is observed has to wait for the next frame.
    requestAnimationFrame(() => {
      canvas.style.zoom = String(Math.min(Math.max(scale, SMALLEST_SCALE), 1));
    });
  });
  fit.observe(frame);
  return frame;
}

export function placed({ x, y, width, height }: Point & Size): Record<string, string> {
  return { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` };
}

/** Rounds each corner by using it as a control point. */
function curveThrough(points: readonly Point[]): string {
  return points
    .map(({ x, y }, index) => {
      const next = points[index + 1];
      if (index === 0) return `M${x} ${y}`;
      if (!next) return `L${x} ${y}`;
      const last = index === points.length - 2;
      return `Q${x} ${y} ${last ? next.x : (x + next.x) / 2} ${last ? next.y : (y + next.y) / 2}`;
    })
    .join("");
}

function tipOf(points: readonly Point[]): string {
  const [from, to] = points.slice(-2) as [Point, Point];
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  const corner = (turn: number) =>
    `${to.x - 8 * Math.cos(angle + turn)} ${to.y - 8 * Math.sin(angle + turn)}`;
  return `M${to.x} ${to.y}L${corner(0.45)}L${corner(-0.45)}Z`;
}

import { formatCount } from "../format.js";
import { type Child, h } from "./dom.js";

interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => Child;
  /** `"wide"` columns share the width that is left. */
  readonly kind?: "number" | "wide";
}

const PAGE = 100;

export function table<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  firstPage = PAGE,
): Child {
  const head = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title));
  const body = h("tbody");
  const cells = (row: Row) => columns.map(({ cell, kind }) => h("td", { class: kind }, cell(row)));
  const more = paged(
    rows,
    body,
    (row) => h("tr", { onclick: followFirstLink }, cells(row)),
    firstPage,
  );
  const grid = h("table", {}, h("thead", {}, h("tr", {}, head)), body);
  return [h("div", { class: "scroll" }, grid), more];
}

/** A click on a row does what its first link does, unless it hit a link or ended a selection of text. */
function followFirstLink({ target, currentTarget }: Event): void {
  if ((target as Element).closest("button") || getSelection()?.isCollapsed === false) return;
  const link = (currentTarget as Element).querySelector<HTMLElement>(".link");
  // The side panel gives the focus back to where it was.
  link?.focus({ preventScroll: true });
  link?.click();
}

/** Fills `parent` a page at a time, so that a long list costs what is seen. Returns the button for more. */
export function paged<Row>(
  rows: readonly Row[],
  parent: Element,
  render: (row: Row) => Element,
  firstPage = PAGE,
): HTMLElement {
  let shown = 0;
  const showMore = () => {
    const added = rows.slice(shown, shown + (shown === 0 ? firstPage : PAGE)).map(render);
    parent.append(...added);
    shown += added.length;
    button.hidden = shown === rows.length;
    button.textContent = `Show more (${formatCount(rows.length - shown)} left)`;
    return added[0];
  };
  const onclick = () => showMore()?.querySelector("button")?.focus({ preventScroll: true });
  const button = h("button", { type: "button", class: "more", onclick });
  showMore();
  return button;
}

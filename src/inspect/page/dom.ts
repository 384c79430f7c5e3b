export type Child = Node | string | false | undefined | readonly Child[];

interface Props {
  onclick?: (event: Event) => void;
  onchange?: (event: Event) => void;
  oninput?: (event: Event) => void;
  /** Set through the CSSOM, since the page's policy refuses style attributes. */
  style?: Record<string, string>;
  [attribute: string]: unknown;
}

/** An element. Strings become text nodes: nothing on the page is ever parsed as HTML. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  props: Props = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), props, children);
}

export function svg(tag: string, props: Props = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

export function setChildren(parent: Element, ...children: Child[]): void {
  parent.replaceChildren();
  append(parent, children);
}

function fill<Target extends HTMLElement | SVGElement>(
  element: Target,
  { onclick, onchange, oninput, style = {}, ...attributes }: Props,
  children: Child[],
): Target {
  if (onclick) element.addEventListener("click", onclick);
  if (onchange) element.addEventListener("change", onchange);
  if (oninput) element.addEventListener("input", oninput);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  append(element, children);
  return element;
}

function append(parent: Element, child: Child): void {
  if (typeof child === "string" || child instanceof Node) parent.append(child);
  else if (child) for (const each of child) append(parent, each);
}

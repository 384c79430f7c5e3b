import { h } from "./dom.js";

/** The page follows the system's colours until this button is pressed. */
export function themeButton(): HTMLElement {
  const { style } = document.documentElement;
  const onclick = () => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    style.colorScheme = (style.colorScheme || system) === "dark" ? "light" : "dark";
  };
  return h("button", { type: "button", class: "plain", onclick }, "Light / dark");
}

export const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
export const count = (value) => value.toLocaleString("en-US");
export const times = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`;
export const verdict = (met) => (met ? "met" : "**missed**");

/** The cells for a ratio and for whether it stays within its limit. */
export const atMost = (ratio, limit) => [times(ratio), verdict(ratio <= limit)];

export function table(title, caption, head, rows) {
  const cell = (value) => (typeof value === "number" ? figure(value) : (value ?? "–"));
  const line = (cells) => `| ${cells.map(cell).join(" | ")} |`;
  const lines = [head, head.map(() => "---"), ...rows].map(line);
  console.log(`### ${title}\n\n${caption}\n\n${lines.join("\n")}\n`);
}

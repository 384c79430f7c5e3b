type Labels = Readonly<Record<string, string>>;

/** One Prometheus metric with all its series. */
export class Family {
  readonly #name: string;
  readonly #header: string;
  readonly #series = new Map<string, number>();

  constructor(name: string, kind: "counter" | "gauge" | "histogram", help: string) {
    this.#name = name;
    this.#header = `# HELP ${name} ${help}\n# TYPE ${name} ${kind}\n`;
  }

  /** Adding 0 makes a series appear, so that `rate()` sees its first increase. */
  add(labels: Labels, amount: number, suffix = ""): this {
    const pairs = Object.entries(labels).map(([name, value]) => `${name}="${quote(value)}"`);
    const series = this.#name + suffix + (pairs.length > 0 ? `{${pairs.join(",")}}` : "");
    this.#series.set(series, (this.#series.get(series) ?? 0) + amount);
    return this;
  }

  toString(): string {
    return this.#header + [...this.#series].map((sample) => `${sample.join(" ")}\n`).join("");
  }
}

/** The format has these three escapes and no others. */
function quote(value: string): string {
  return value.replace(/[\\"\n]/g, (sign) => (sign === "\n" ? "\\n" : `\\${sign}`));
}

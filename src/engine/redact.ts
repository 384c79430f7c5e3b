import { inspect } from "node:util";

/** Shorter values are placeholders such as "ollama", which would match ordinary words. */
const SHORTEST_SECRET = 8;

/** Keeps secrets out of what a server or an SDK says back. */
export class Redactor {
  readonly #secrets: string[];

  constructor(candidates: readonly unknown[]) {
    this.#secrets = candidates
      .flatMap((value) =>
        typeof value === "string" ? value.trim().replace(/^(Bearer|Basic) /i, "") : [],
      )
      .filter((secret) => secret.length >= SHORTEST_SECRET)
      .sort((a, b) => b.length - a.length);
  }

  text(text: string): string {
    return this.#secrets.reduce((clean, secret) => clean.replaceAll(secret, "[redacted]"), text);
  }

  /** The error itself, or a stand-in if a secret is anywhere inside it. */
  cause(error: unknown): unknown {
    const dump = inspect(error, { depth: 8, maxStringLength: null, breakLength: Infinity });
    if (this.text(dump) === dump) return error;
    return new Error(this.text(error instanceof Error ? error.message : dump));
  }
}

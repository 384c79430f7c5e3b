import { inspect } from "node:util";
import { isPlain } from "../util/copy.js";

/** Shorter values are placeholders such as "ollama", which would match ordinary words. */
const SHORTEST_SECRET = 8;

const valuesNamed = (names: RegExp) => (values: object | undefined) =>
  Object.entries(values ?? {}).flatMap(([name, value]) => (names.test(name) ? [value] : []));

/** The values of the headers whose names say that they are secret. */
export const secretHeaders = valuesNamed(/auth|key|token|secret|cookie/i);
/** The values of the environment variables whose names say that they are secret. */
export const secretVariables = valuesNamed(/(KEY|TOKEN|SECRET|PASSWORD)$/);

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

  /** A redactor for one more secret. */
  with(secret: string): Redactor {
    return new Redactor([...this.#secrets, secret]);
  }

  text(text: string): string {
    return this.#secrets.reduce((clean, secret) => clean.replaceAll(secret, "[redacted]"), text);
  }

  /** A copy of some data, without the secrets in its text. */
  data(value: unknown): unknown {
    if (typeof value === "string") return this.text(value);
    if (value instanceof URL) return new URL(this.text(value.href));
    if (Array.isArray(value)) return value.map((item) => this.data(item));
    if (value instanceof Set) return new Set(this.data([...value]) as []);
    if (value instanceof Map) return new Map(this.data([...value]) as []);
    return isPlain(value) ? Object.fromEntries(this.data(Object.entries(value)) as []) : value;
  }

  /** The error itself, or a stand-in if a secret is anywhere inside it. */
  cause(error: unknown): unknown {
    const dump = inspect(error, { depth: 8, maxStringLength: null, breakLength: Infinity });
    if (this.text(dump) === dump) return error;
    return new Error(this.text(error instanceof Error ? error.message : dump));
  }
}

const RECENT_SECRETS_KEPT = 16;

/** A redactor for fixed secrets, and for the latest of those that change, such as OAuth tokens. */
export class RecentSecrets {
  redactor: Redactor;
  #recent: string[] = [];

  constructor(private readonly fixed: readonly unknown[]) {
    this.redactor = new Redactor(fixed);
  }

  add(secret: unknown): void {
    if (typeof secret !== "string" || this.#recent.includes(secret)) return;
    this.#recent = [...this.#recent, secret].slice(-RECENT_SECRETS_KEPT);
    this.redactor = new Redactor([...this.fixed, ...this.#recent]);
  }
}

import { isPlain } from "./copy.js";
import type { Limits } from "./limits.js";

const BYTES_PER_VALUE = 8;

/** Walks a value once, giving up at the first limit it passes, so that no input can stall it. */
export class Measure {
  bytes = 0;
  problem: "payloadBytes" | "depth" | "cycle" | undefined;
  hasProtoKey = false;
  /** The objects above the point where the walk gave up, innermost first. */
  #above: object[] | undefined;
  readonly #limits: Pick<Limits, "payloadBytes" | "depth">;

  constructor(value: unknown, limits: Pick<Limits, "payloadBytes" | "depth">) {
    this.#limits = limits;
    this.#visit(value, 0);
    if (this.#above && new Set(this.#above).size < this.#above.length) this.problem = "cycle";
  }

  #visit(value: unknown, depth: number): boolean {
    if (typeof value === "string") return this.#add(Buffer.byteLength(value) || 1);
    if (typeof value !== "object" || value === null) return this.#add(BYTES_PER_VALUE);
    if (ArrayBuffer.isView(value)) return this.#add(value.byteLength || 1);
    if (depth >= this.#limits.depth) this.problem = "depth";
    else if (this.#add(BYTES_PER_VALUE) && this.#visitChildren(value, depth + 1)) return true;
    this.#above ??= [];
    this.#above.push(value);
    return false;
  }

  #visitChildren(value: object, depth: number): boolean {
    if (isPlain(value)) {
      for (const key in value) {
        if (key === "__proto__") this.hasProtoKey = true;
        this.bytes += key.length;
        if (!this.#visit(value[key], depth)) return false;
      }
    } else if (Array.isArray(value) || value instanceof Set || value instanceof Map) {
      for (const item of value) if (!this.#visit(item, depth)) return false;
    }
    return true;
  }

  #add(bytes: number): boolean {
    this.bytes += bytes;
    if (this.bytes <= this.#limits.payloadBytes) return true;
    this.problem = "payloadBytes";
    return false;
  }
}

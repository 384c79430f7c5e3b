type Class = abstract new (...args: never[]) => object;

/**
 * Makes `instanceof` accept the instances of these classes from any copy of the library. A process
 * has several copies when it bundles each route apart, or has two versions installed. The keys name
 * the classes, because a minifier renames the classes themselves.
 */
export function recognizeAcrossCopies(classes: Record<string, Class>): void {
  for (const [name, recognized] of Object.entries(classes)) {
    const brand = Symbol.for(`flock-agents.class.${name}`);
    Object.defineProperty(recognized.prototype, brand, { value: true });
    Object.defineProperty(recognized, Symbol.hasInstance, {
      value(this: Class, value: unknown): boolean {
        // A user's subclass inherits this method, and has no brand of its own.
        if (this !== recognized) return Function.prototype[Symbol.hasInstance].call(this, value);
        if (typeof value !== "object" || value === null) return false;
        const prototype = Object.getPrototypeOf(value);
        return prototype !== null && brand in prototype;
      },
    });
  }
}

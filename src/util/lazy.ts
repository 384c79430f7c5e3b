/**
 * Gives `target` a field whose value is made when it is first read. It is listed, compared and
 * assigned to like any other.
 */
export function defineLazy<Target extends object, Key extends keyof Target>(
  target: Target,
  key: Key,
  make: () => Target[Key],
): Target {
  let made: { value: Target[Key] } | undefined;
  return Object.defineProperty(target, key, {
    enumerable: true,
    configurable: true,
    get() {
      made ??= { value: make() };
      return made.value;
    },
    set(value) {
      made = { value };
    },
  });
}

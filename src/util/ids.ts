const IDS_PER_PREFIX = 4096;

/** The last three digits of an id. Each is made once, and shared by all ids that end in it. */
const suffixes: string[] = [];

/**
 * A source of version 7 UUIDs that share a random prefix in runs of 4,096. They cost a fraction
 * of `randomUUID()` in time and memory, and land side by side in an index. They are no secrets.
 */
export function createIds(): () => string {
  let prefix = "";
  let used = IDS_PER_PREFIX;
  return () => {
    if (used === IDS_PER_PREFIX) {
      const time = Date.now().toString(16).padStart(12, "0");
      // Not imported, so that importing the library does not pay for loading it.
      const random = process.getBuiltinModule("node:crypto").randomUUID();
      prefix = [time.slice(0, 8), time.slice(8), `7${random.slice(15, 33)}`].join("-");
      used = 0;
    }
    suffixes[used] ??= used.toString(16).padStart(3, "0");
    return prefix + suffixes[used++];
  };
}

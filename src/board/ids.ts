import { randomUUID } from "node:crypto";

const IDS_PER_PREFIX = 4096;

/**
 * A source of version 7 UUIDs that share a random prefix in runs of 4,096. They cost a fraction
 * of `randomUUID()` in time and memory, and land side by side in an index. They are no secrets.
 */
export function createIds(): () => string {
  let prefix = "";
  let used = IDS_PER_PREFIX;
  const suffixes: string[] = [];
  return () => {
    if (used === IDS_PER_PREFIX) {
      const time = Date.now().toString(16).padStart(12, "0");
      prefix = [time.slice(0, 8), time.slice(8), `7${randomUUID().slice(15, 33)}`].join("-");
      used = 0;
    }
    suffixes[used] ??= used.toString(16).padStart(3, "0");
    return prefix + suffixes[used++];
  };
}

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

// Spares each case a --expose-gc on its command line.
setFlagsFromString("--expose-gc");
export const collectGarbage = runInNewContext("gc");

/** Bytes that survive a full collection, those of typed arrays included. */
export function liveBytes() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

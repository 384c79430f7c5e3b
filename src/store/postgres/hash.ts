import { createHash } from "node:crypto";

/**
 * The results are stored, in keys and in the names of queues, so this function must never change.
 */
export const hashOf = (text: string) =>
  createHash("sha256").update(text).digest("hex").slice(0, 32);

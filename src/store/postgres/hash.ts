import { createHash } from "node:crypto";

/** Stored in keys and in the names of queues, so it never changes. */
export const hashOf = (text: string) =>
  createHash("sha256").update(text).digest("hex").slice(0, 32);

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

/** Returns a source of unused paths, each in a folder of its own, which go when the test file ends. */
export function scratchPaths(): (name?: string) => string {
  const root = mkdtempSync(join(tmpdir(), "flock-store-"));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return (name = "board.db") => join(mkdtempSync(join(root, "case-")), name);
}

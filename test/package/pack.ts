import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Packs once for all test files, which make their projects in the same scratch folder. */
export default function pack({ provide }) {
  const scratch = mkdtempSync(join(tmpdir(), "flock-package-"));
  execFileSync("npm", ["pack", "--pack-destination", scratch], { stdio: "pipe" });
  provide("tarball", join(scratch, readdirSync(scratch)[0]));
  provide("scratch", scratch);
  return () => rmSync(scratch, { recursive: true, force: true });
}

import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const BENCH = fileURLToPath(new URL("..", import.meta.url));
const MODULES = join(BENCH, "node_modules");
const NODE_24 = join(MODULES, "node/bin/node");

// Standard output is kept for the tables.
const npm = (args, options) =>
  execFileSync("npm", args, { cwd: BENCH, stdio: ["ignore", 2, 2], ...options });

export function build() {
  npm(["exec", "--", "tsup", "--no-dts", "--silent"], { cwd: join(BENCH, "../..") });
}

/** Installs the peers and Node 24, if they are missing or older than the lockfile. */
export function install() {
  const changed = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changed(join(MODULES, ".package-lock.json")) < changed(join(BENCH, "package-lock.json"))) {
    npm(["ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]);
  }
  if (!existsSync(NODE_24)) npm(["rebuild", "node"]);
}

/** Compiles the driver of LangGraph's checkpointer for this Node, once. Returns whether it loads. */
export function installCheckpointerDriver() {
  const probe = ["-e", 'new (require("better-sqlite3"))(":memory:")'];
  const loads = () => spawnSync(process.execPath, probe, { cwd: BENCH }).status === 0;
  if (loads()) return true;
  const prefix = join(dirname(process.execPath), "..");
  const env = { ...process.env, npm_config_build_from_source: "true" };
  if (existsSync(join(prefix, "include/node"))) env.npm_config_nodedir = prefix;
  console.error("Compiling better-sqlite3, which takes a minute or two.");
  try {
    npm(["rebuild", "better-sqlite3"], { env });
  } catch {
    return false;
  }
  return loads();
}

/** The Node that runs the harness, and Node 24. `wanted` narrows them to one major version. */
export function findRuntimes(wanted) {
  const paths = [process.execPath];
  const own = process.versions.node.split(".")[0];
  if (own !== "24" && wanted !== own) {
    install();
    paths.push(NODE_24);
  }
  const all = paths.map((path) => {
    const version = execFileSync(path, ["-p", "process.versions.node"], {
      encoding: "utf8",
    }).trim();
    const major = Number.parseInt(version, 10);
    return { path, version, major, name: `Node ${major}` };
  });
  const chosen = all.filter(({ major }) => wanted === undefined || String(major) === wanted);
  if (chosen.length > 0) return chosen;
  throw new Error(`--node takes ${own} or 24. For Node ${wanted}, start the benchmark with it.`);
}

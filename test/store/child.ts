import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { onTestFinished } from "vitest";

const fromRoot = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Bundles a program so that it starts quickly. Without `packages`, it finds no optional peer. */
export async function bundle(
  entry: URL,
  outfile: string,
  { packages = true } = {},
): Promise<string> {
  if (packages)
    symlinkSync(fromRoot("node_modules"), join(dirname(outfile), "node_modules"), "junction");
  await build({
    entryPoints: [fileURLToPath(entry)],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    tsconfig: fromRoot("tsconfig.json"),
    external: ["openai", "@anthropic-ai/sdk"],
    banner: {
      js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);',
    },
    logLevel: "error",
  });
  return outfile;
}

/** Starts a Node program that does not outlive the test. */
export function startNode(...args: string[]) {
  return watch(spawn(process.execPath, args));
}

/** Like `startNode`, but no file can grow past `blocks` of 512 bytes (1,024 in some shells). */
export function startWithFileLimit(blocks: number, ...args: string[]) {
  return watch(
    spawn("sh", ["-c", `ulimit -f ${blocks} && exec "$@"`, "sh", process.execPath, ...args]),
  );
}

function watch(child: ChildProcessWithoutNullStreams) {
  onTestFinished(() => void child.kill("SIGKILL"));
  const reader = createInterface({ input: child.stdout });
  const lines: string[] = [];
  let stderr = "";
  reader.on("line", (line) => lines.push(line));
  child.stderr.on("data", (chunk) => {
    stderr += chunk;
  });
  const ended = once(child, "close").then(([code, signal]) => ({ code, signal, lines, stderr }));
  return {
    child,
    ended,
    /** Resolves when the program has printed `count` lines, and rejects if it ends first. */
    async printed(count: number): Promise<string[]> {
      while (lines.length < count) {
        const next = await Promise.race([once(reader, "line"), ended]);
        if (!Array.isArray(next) && lines.length < count) {
          throw new Error(`The program ended early: ${stderr}`);
        }
      }
      return lines;
    },
  };
}

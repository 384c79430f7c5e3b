import { readdir, readFile, realpath, stat } from "node:fs/promises";
import { join, relative, resolve } from "node:path";
import { decode } from "./decode.js";
import type { Source } from "./types.js";

const LARGEST_KB = 200;
const SOURCE_FILE = /\.([cm]?[jt]sx?|py|rb|go|rs|java|kt|swift|php|cs|c|cc|cpp|h|sh)$/i;
const NOT_OURS = /^(\..*|node_modules|dist|vendor)$/;

/** npm runs scripts in the package's folder, and keeps the one the user is in here. */
const here = process.env.INIT_CWD ?? process.cwd();

/** Each file that is named, and the source files in each folder. What is left out is said on stderr. */
export async function readSources(paths: string[]): Promise<Source[]> {
  const seen = new Set<string>();
  const sources: Source[] = [];
  for (const path of paths)
    for await (const source of visit(resolve(here, path), seen)) sources.push(source);
  return sources;
}

async function* visit(file: string, seen: Set<string>): AsyncGenerator<Source> {
  const nearby = relative(here, file) || ".";
  const path = nearby.startsWith("../..") ? file : nearby;
  const skip = (reason: string) => console.error(`Skipped ${path}: ${reason}.`);
  try {
    const real = await realpath(file);
    if (seen.has(real)) return;
    seen.add(real);
    const info = await stat(file);
    if (info.isDirectory()) {
      for (const name of await worthVisiting(file)) yield* visit(join(file, name), seen);
      return;
    }
    if (!info.isFile()) return skip("it is not a regular file");
    if (info.size > LARGEST_KB * 1000) return skip(`it is larger than ${LARGEST_KB} kB`);
    const result = decode(await readFile(file));
    if ("refusal" in result) return skip(result.refusal);
    if (result.guessed) console.error(`${path} is not UTF-8, and was read as ${result.guessed}.`);
    const lines = result.text.trimEnd().split(/\r\n|\r|\n/);
    yield { path, listing: lines.map((line, index) => `${index + 1}| ${line}`).join("\n") };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    skip(code === "ENOENT" ? "there is no such file or folder" : message);
    process.exitCode = 1;
  }
}

async function worthVisiting(folder: string): Promise<string[]> {
  return (await readdir(folder, { withFileTypes: true }))
    .filter((entry) => entry.isDirectory() || SOURCE_FILE.test(entry.name))
    .map(({ name }) => name)
    .filter((name) => !NOT_OURS.test(name))
    .sort();
}

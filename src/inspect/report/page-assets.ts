import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/**
 * The page's script and style sheet, bundled from ../page. This module runs only from source:
 * the build calls it and puts its result in its place, so the package needs no esbuild,
 * reads no file, and survives any bundler.
 */
export async function pageAssets(): Promise<{ script: string; style: string }> {
  const bundle = async (entry: string) => {
    const { outputFiles } = await build({
      entryPoints: [fileURLToPath(new URL(`../page/${entry}`, import.meta.url))],
      bundle: true,
      minify: true,
      write: false,
      format: "iife",
      target: ["chrome123", "firefox120", "safari17.5"],
    });
    return outputFiles.map(({ text }) => text).join("");
  };
  return { script: await bundle("main.ts"), style: await bundle("styles/index.css") };
}

import type { Plugin } from "esbuild";
import { pageAssets } from "./page-assets.js";

/** For the build: puts the result of `pageAssets` in that module's place. */
export const inlinePage: Plugin = {
  name: "inline-page",
  setup(build) {
    build.onLoad({ filter: /[\\/]page-assets\.ts$/ }, async () => ({
      contents: `export const pageAssets = async () => (${JSON.stringify(await pageAssets())});`,
    }));
  },
};

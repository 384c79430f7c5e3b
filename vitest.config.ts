import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const fromRoot = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const { paths } = JSON.parse(readFileSync(fromRoot("tsconfig.json"), "utf8")).compilerOptions;

export default defineConfig({
  resolve: {
    alias: Object.keys(paths).map((name) => ({
      find: new RegExp(`^${name}$`),
      replacement: fromRoot(paths[name][0]),
    })),
  },
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["**/node_modules/**", "test/browser/**", "test/live/**", "test/package/**"],
    testTimeout: 30_000,
    maxWorkers: 2,
  },
});

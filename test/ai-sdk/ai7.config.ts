import { defineConfig } from "vitest/config";
import ai6 from "./ai6.config.js";

// The same, and the adapter's own tests, on `ai` 7 and its provider packages, which need Node 22.
export default defineConfig({
  resolve: {
    alias: [
      { find: /^ai(\/test)?$/, replacement: "ai7$1" },
      { find: /^@ai-sdk\/(openai|anthropic|openai-compatible)$/, replacement: "ai7-$1" },
      ...[ai6.resolve?.alias].flat(),
    ],
  },
  test: {
    ...ai6.test,
    include: [...(ai6.test?.include ?? []), "test/ai-sdk/*.test.ts"],
    env: { AI_MAJOR: "7" },
  },
});

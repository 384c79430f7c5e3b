// Only `test:ai6` and `test:ai7` run this, each with its own version of the AI SDK's types.
import { resolve } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { IS_7 } from "./setup.js";

const VERSION_7 = {
  ai: ["./node_modules/ai7/dist/index.d.ts"],
  "@ai-sdk/*": ["./node_modules/ai7-*/dist/index.d.ts"],
};

test("the adapter and a program that uses it compile", { timeout: 180_000 }, () => {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("."));
  const paths = { ...options.paths, ...(IS_7 && VERSION_7) };
  const roots = ["test/ai-sdk/usage.test-d.ts", ...ts.sys.readDirectory("src/ai-sdk", [".ts"])];
  const host = ts.createCompilerHost(options);
  const program = ts.createProgram(roots, { ...options, paths }, host);

  const isRead = (name) => !!program.getSourceFile(resolve(`node_modules/${name}/dist/index.d.ts`));
  expect(["ai", "ai7", "ai7-openai"].map(isRead)).toEqual([!IS_7, IS_7, IS_7]);
  const problems = roots.flatMap((root) =>
    program.getSemanticDiagnostics(program.getSourceFile(root)),
  );
  expect(problems.map((problem) => ts.formatDiagnostic(problem, host))).toEqual([]);
});

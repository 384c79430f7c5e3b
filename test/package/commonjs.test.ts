import { beforeAll, expect, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { newProject, tarball } from "./project.js";

const SUBPATHS = ["testing", "store", "sqlite", "postgres", "tracing", "inspect"];
const project = newProject("jest");

beforeAll(() => {
  const tools = ["jest@30", "ts-jest@29", "typescript@5.9", "@types/jest@30", "@types/node@20"];
  return project.install(...tools, "libsql@0.5", "zod@4", tarball);
});

async function jest(args, env = {}) {
  const flags = ["--json", "--runInBand", "--no-watchman", "--testTimeout=300000"];
  const cache = `--cacheDirectory=${project.path(".cache")}`;
  const { stdout } = await project.run(project.bin("jest"), [...flags, cache, ...args], env);
  return JSON.parse(stdout);
}

test("Jest runs it with no configuration", async () => {
  const { url } = await fakeProvider([{ answer: { text: "Because." } }]);
  const env = { OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${url}/v1` };
  expect(await jest(["plain.test.js"], env)).toMatchObject({ success: true, numPassedTests: 9 });
});

const compilerOptions = {
  strict: true,
  skipLibCheck: true,
  esModuleInterop: true,
  target: "es2022",
};

test("ts-jest type-checks and runs it", async () => {
  project.write("tsconfig.json", JSON.stringify({ compilerOptions }));
  expect(await jest(["--preset=ts-jest", "typed.spec.ts"])).toMatchObject({
    success: true,
    numPassedTests: 1,
  });
});

test.each([
  ["node10", "commonjs"],
  ["node16", "node16"],
])("TypeScript compiles it to CommonJS with %s resolution", async (moduleResolution, module) => {
  project.write(
    "main.ts",
    `${SUBPATHS.map((path) => `import type * as ${path} from "flock-agents/${path}";`).join("\n")}
    import { Flock } from "flock-agents";
    import { htmlReport } from "flock-agents/inspect";
    htmlReport(new Flock()).then((html) => console.log(html.includes("<html")));`,
  );
  const options = { ...compilerOptions, module, moduleResolution, outDir: moduleResolution };
  const config = { compilerOptions: options, files: ["main.ts", "typed.spec.ts"] };
  project.write(`${moduleResolution}.json`, JSON.stringify(config));
  await project.run(project.bin("tsc"), ["-p", `${moduleResolution}.json`]);
  expect((await project.node([`${moduleResolution}/main.js`])).stdout).toBe("true\n");
});

test("Node loads one copy for import and require", async () => {
  const source = `for (const path of ${JSON.stringify(["", ...SUBPATHS.map((each) => `/${each}`)])})
    import("flock-agents" + path).then((imported) => console.log(imported === require("flock-agents" + path)));`;
  expect((await project.node(["-e", source])).stdout).toBe("true\n".repeat(SUBPATHS.length + 1));
});

import { beforeAll, expect, test } from "vitest";
import { newProject, tarball } from "./project.js";

const tools = newProject();
const PROGRAM = `const { Flock } = require("flock-agents"); console.log(new Flock().describe().agents);`;
let env = {};

beforeAll(async () => {
  await tools.install("pnpm@10", "yarn@1");
  // Yarn has a registry of its own by default.
  const registry = (await tools.run("npm", ["config", "get", "registry"])).stdout.trim();
  env = { YARN_REGISTRY: registry, YARN_DISABLE_SELF_UPDATE_CHECK: "true" };
});

test("pnpm installs it from a tarball", async () => {
  const project = newProject();
  const args = ["add", `--store-dir=${tools.path("store")}`, "zod@4", tarball];
  await project.run(tools.bin("pnpm"), args);
  expect((await project.node(["-e", PROGRAM])).stdout).toBe("[]\n");
});

test("Yarn 1 installs it from a tarball", async () => {
  const project = newProject();
  // Yarn would otherwise reuse an earlier tarball of the same name.
  const cache = ["--cache-folder", tools.path("cache")];
  const args = ["add", "--ignore-engines", "zod@4", `file:${tarball}`, ...cache];
  await project.run(tools.bin("yarn"), args, env);
  expect((await project.node(["-e", PROGRAM])).stdout).toBe("[]\n");
});

import { type ChildProcess, execFile } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { queryTraces } from "flock-agents/tracing";
import { beforeAll, expect, it, onTestFinished } from "vitest";
import { bundle, startNode } from "../store/child.js";
import { scratchPaths } from "../store/scratch.js";
import { receiver, started } from "./started.js";

const scratch = scratchPaths();
const REGISTER = new URL("../../src/tracing/register.ts", import.meta.url);
let app: string;
let register: string;

beforeAll(async () => {
  app = await bundle(new URL("programs/app.ts", import.meta.url), scratch("app.mjs"));
  register = await bundle(REGISTER, scratch("register.mjs"));
});

function project() {
  const cwd = dirname(scratch());
  const file = join(cwd, ".flock/traces.duckdb");
  return {
    file,
    start(ending = "quietly", env = {}, entry = register) {
      const args = ["--import", pathToFileURL(entry).href, app, ending];
      let child: ChildProcess;
      const ended = new Promise((resolve) => {
        child = execFile(process.execPath, args, { cwd, env }, (_, stdout, stderr) =>
          resolve({ code: child.exitCode, stdout, stderr }),
        );
      });
      onTestFinished(() => void child.kill("SIGKILL"));
      return { child, ended };
    },
    names: async () =>
      (await queryTraces("SELECT name FROM spans ORDER BY name", { file })).map(({ name }) => name),
  };
}

const NAMES = ["invoke_agent worker", "publish Job"];

it("needs no OpenTelemetry code in the application itself", () => {
  expect(readFileSync(app, "utf8")).not.toMatch(
    /node_modules\/@opentelemetry|(from |\()"@opentelemetry/,
  );
});

it("traces an unchanged script, flushes at its end and lets it exit", async () => {
  const { start, file } = project();
  const { url, spans } = await receiver();
  const { ended } = start("quietly", {
    FLOCK_AUTO_TRACE: "true",
    FLOCK_TRACE_FILE: "true",
    FLOCK_TRACE_PAYLOADS: "true",
    OTEL_EXPORTER_OTLP_ENDPOINT: url,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_BSP_SCHEDULE_DELAY: "3600000",
  });
  expect(await ended).toMatchObject({ code: 0, stdout: "done\n", stderr: "" });
  expect(spans()).toHaveLength(2);
  expect(readdirSync(dirname(file))).toEqual(["traces.duckdb"]);
  const sql =
    "SELECT attributes->>'flock.payload' AS payload FROM spans WHERE operation = 'publish'";
  expect(await queryTraces(sql, { file })).toEqual([{ payload: '{"ending":"quietly"}' }]);
});

it.each([
  ["exit", 0],
  ["crash", 1],
])("keeps the last spans when it ends by %s, and takes them in once", async (ending, code) => {
  const { start, names, file } = project();
  expect((await start(ending).ended).code).toBe(code);
  const left = join(
    dirname(file),
    readdirSync(dirname(file)).find((name) => name.endsWith(".json")),
  );
  const content = readFileSync(left);
  expect(await names()).toEqual(NAMES);
  writeFileSync(left, content);
  expect(await names()).toEqual(NAMES);
  expect(readdirSync(dirname(file))).toEqual(["traces.duckdb"]);
  writeFileSync(left, content.subarray(0, 100));
  expect(await names()).toEqual(NAMES);
});

it("lets processes write to one file and query it while they live", async () => {
  const { start, names } = project();
  const apps = [start("later"), start("later"), start("later")];
  await expect.poll(names, { timeout: 25_000, interval: 200 }).toHaveLength(6);
  for (const { child } of apps) child.stdin.end();
  for (const { ended } of apps) expect(await ended).toMatchObject({ code: 0, stderr: "" });
});

it("names the cause while another program holds the file, and writes once it lets go", async () => {
  const file = scratch("traces.duckdb");
  const holder = startNode(
    "-e",
    `require("@duckdb/node-api").DuckDBInstance.create(process.argv[1]).then((instance) => {
      console.log("open");
      process.stdin.resume().on("end", () => instance.closeSync());
    })`,
    file,
  );
  await holder.printed(1);
  await expect(queryTraces("FROM spans", { file, lockTimeout: 50 })).rejects.toMatchObject({
    code: "store_locked",
    message: expect.stringContaining("Close the program"),
  });
  await started({ file }).run();
  const rows = queryTraces("FROM spans");
  holder.child.stdin.end();
  expect(await rows).toHaveLength(3);
});

it("names all missing packages in one line", async () => {
  const bare = await bundle(REGISTER, scratch("register.mjs"), { packages: false });
  expect((await project().start("quietly", {}, bare).ended).stderr).toContain(
    "npm install @opentelemetry/sdk-trace @opentelemetry/context-async-hooks @duckdb/node-api",
  );
});

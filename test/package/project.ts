import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { inject, onTestFinished, vi } from "vitest";
import { offline } from "../examples/process.js";

export const tarball = inject("tarball");
export const scratch = inject("scratch");

/** As in a user's shell: nothing of this test run or of its `npm run`, and no telemetry. */
const environment = {
  ...Object.fromEntries(
    Object.entries(offline).filter(
      ([name]) => !/^(VITEST|NODE_ENV$|NODE_PATH$|npm_(package|lifecycle)_)/.test(name),
    ),
  ),
  NEXT_TELEMETRY_DISABLED: "1",
  DO_NOT_TRACK: "1",
  NO_UPDATE_NOTIFIER: "1",
  NO_COLOR: "1",
};

/** A user's project outside the checkout. `fixture` names a folder of ./fixtures to start from. */
export function newProject(fixture?: string) {
  const folder = mkdtempSync(join(scratch, "project-"));
  const path = (name) => join(folder, name);

  function write(name, text) {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), text);
  }

  async function run(command, args, env = {}) {
    const options = { cwd: folder, env: { ...environment, ...env }, maxBuffer: 1 << 26 };
    try {
      return await promisify(execFile)(command, args, options);
    } catch (error) {
      // Compilers say what is wrong on stdout, which the message leaves out.
      error.message += error.stdout ?? "";
      throw error;
    }
  }

  /** Starts a server until the test ends, and returns a function that reads a path of it as text. */
  async function serve(command, argsFor, env = {}) {
    const port = await freePort();
    const child = spawn(command, argsFor(port), {
      cwd: folder,
      env: { ...environment, PORT: port, HOSTNAME: "127.0.0.1", ...env },
      // A group of its own, so that its workers end with it.
      detached: true,
    });
    let printed = "";
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text) => (printed += text));
    onTestFinished(({ task }) => {
      if (task.result?.state === "fail") console.error(printed);
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
    });
    const get = async (route) => (await fetch(`http://127.0.0.1:${port}${route}`)).text();
    const isUp = () => child.exitCode !== null || get("/ping").then(Boolean, () => false);
    await vi.waitUntil(isUp, { timeout: 600_000, interval: 250 });
    return get;
  }

  write("package.json", '{ "name": "app", "version": "1.0.0", "private": true }');
  if (fixture) cpSync(join("test/package/fixtures", fixture), folder, { recursive: true });
  return {
    folder,
    path,
    write,
    run,
    serve,
    bin: (name) => path(`node_modules/.bin/${name}`),
    node: (args, env = {}) => run(process.execPath, args, env),
    install: (...packages) =>
      run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", ...packages]),
  };
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return String(port);
}

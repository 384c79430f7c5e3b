import { spawn } from "node:child_process";

/** The environment without anything that would lead an example to a real service. */
export const offline = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/API_KEY|BASE_URL|DEFAULT_MODEL|DATABASE_URL|^OTEL_|^FLOCK_|^NODE_TEST/.test(name),
  ),
);

export function start(example, env = {}) {
  const child = spawn(process.execPath, ["--import", "tsx", `examples/${example}.ts`], {
    env: { ...offline, ...env },
  });
  const printed = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].on("data", (chunk) => {
      printed[stream] += chunk;
    });
  }
  const exited = new Promise((resolve) =>
    child.on("close", (code) => resolve({ code, ...printed })),
  );
  return { child, printed, exited };
}

/** Resolves to what the example printed, once it has exited by itself and without an error. */
export async function runExample(example, { env = {}, input = "" } = {}) {
  const { child, exited } = start(example, env);
  child.stdin.end(input);
  const { code, stdout, stderr } = await exited;
  if (code !== 0) throw new Error(`${example} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

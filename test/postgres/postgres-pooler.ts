import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmod, mkdtemp, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isRoot } from "./postgres-package.js";

/** Starts PgBouncer on `port`, in front of the test's own server. */
export async function startPooler(options: {
  port: number;
  serverPort: number;
  password: string;
  mode: string;
}) {
  const { port, serverPort, password, mode } = options;
  const folder = await mkdtemp(join(tmpdir(), "flock-pgbouncer-"));
  await chmod(folder, 0o755);
  const [users, config] = [join(folder, "users"), join(folder, "pgbouncer.ini")];
  await writeFile(users, ["postgres", "app"].map((name) => `"${name}" "${password}"\n`).join(""));
  await writeFile(
    config,
    `[databases]
postgres = host=127.0.0.1 port=${serverPort}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = plain
auth_file = ${users}
pool_mode = ${mode}
max_client_conn = 500
server_round_robin = 1
server_login_retry = 1
`,
  );
  // It refuses to run as root.
  const child = spawn("pgbouncer", [...(isRoot ? ["--user=nobody"] : []), config], {
    stdio: "ignore",
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  await once(child, "spawn");
  const exited = once(child, "exit");
  while (!(await accepts(port))) {
    if (child.exitCode !== null) throw new Error(`pgbouncer ended with ${child.exitCode}.`);
    await sleep(20);
  }
  return {
    async stop() {
      child.kill("SIGKILL");
      await exited;
      await rm(folder, { recursive: true, force: true });
    },
  };
}

async function accepts(port: number) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

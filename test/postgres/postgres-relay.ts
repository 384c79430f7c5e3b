import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Postgres } from "./postgres-server.js";

/** Decides what becomes of one request. */
type Fault = (request: Buffer, ends: { client: Socket; server: Socket }) => void;

/** A loopback relay to the test's own server, which stands for a network that fails. */
export async function startRelay({ port, connectionString }: Postgres) {
  const sockets = new Set<Socket>();
  let armed: { marker: string; fault: Fault } | undefined;
  let isDown = false;
  const relay = createServer((client) => {
    if (isDown) return void client.destroy();
    const server = connect(port, "127.0.0.1");
    let faulted = false;
    for (const socket of [client, server]) {
      sockets.add(socket.on("error", () => {}));
      socket.on("close", () => faulted || [client.destroy(), server.destroy()]);
    }
    server.on("data", (answer) => faulted || client.write(answer));
    client.on("data", (request) => {
      if (faulted) return;
      if (!armed || !request.includes(armed.marker)) return void server.write(request);
      const { fault } = armed;
      [armed, faulted] = [undefined, true];
      fault(request, { client, server });
    });
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  return {
    connectionString: connectionString.replace(
      `:${port}/`,
      `:${(relay.address() as AddressInfo).port}/`,
    ),
    /** Cuts the next connection whose request holds `marker`, and gives that request to `fault`. */
    cutAt(marker: string, fault: Fault) {
      armed = { marker, fault };
    },
    /** Lets nothing more through to the open connections, until the returned function is called. */
    holdAnswers() {
      const held = [...sockets].filter((socket) => socket.remotePort === port);
      for (const socket of held) socket.pause();
      return () => {
        for (const socket of held) socket.resume();
      };
    },
    /** Cuts all connections and refuses new ones, until the returned function is called. */
    goDown() {
      isDown = true;
      for (const socket of sockets) socket.destroy();
      return () => {
        isDown = false;
      };
    },
    close() {
      relay.close();
      for (const socket of sockets) socket.destroy();
      if (armed) throw new Error(`No request held "${armed.marker}", so nothing was cut.`);
    },
  };
}

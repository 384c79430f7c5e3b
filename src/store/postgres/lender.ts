import type { Socket } from "node:net";
import type { PoolClient } from "pg";
import { storeError } from "./errors.js";
import type { Connections } from "./pool.js";

/** How long a connection may be silent once the store is closing. */
const LAST_WAIT = 5000;

/** A connection on loan. One that has failed, or may be in a transaction, must go back as `broken`. */
interface Lent {
  readonly client: PoolClient;
  /** From now on, it is cut if it stays silent for this long. */
  allowSilence(millis: number): void;
  release(broken?: boolean): void;
}

/** Lends a pool's connections, and cuts those that go silent: the system would take minutes to notice. */
export class Lender {
  readonly #connections: Connections;
  readonly #lent = new Set<Lent>();
  #hurried = false;
  /** Why no further connection is tried while closing. */
  #gaveUp: Error | undefined;

  constructor(connections: Connections) {
    this.#connections = connections;
  }

  async lend(silenceMs = Infinity): Promise<Lent> {
    const client = await this.#connect();
    const socket = client.connection.stream as Socket;
    let allowed = silenceMs;
    const ignore = () => {};
    const cut = () => {
      const silence = new Error("the server has stopped answering");
      // A long read, or a listener, is silent though the server is well.
      if (this.#hurried && allowed !== Infinity) this.#gaveUp = silence;
      socket.destroy(silence);
    };
    const lent: Lent = {
      client,
      allowSilence: (millis) => {
        allowed = millis;
        const limit = this.#hurried ? LAST_WAIT : millis;
        socket.setTimeout(limit === Infinity ? 0 : limit);
      },
      release: (broken) => {
        if (!this.#lent.delete(lent)) return;
        socket.setTimeout(0).off("timeout", cut);
        client.release(broken);
        // A server that never answers its goodbye must not keep the process alive.
        if (broken) socket.destroy();
        else client.off("error", ignore);
      },
    };
    client.on("error", ignore);
    socket.on("timeout", cut);
    this.#lent.add(lent);
    lent.allowSilence(silenceMs);
    return lent;
  }

  /** For closing: any silent connection is given up soon, and after it the server. */
  hurry(): void {
    if (this.#hurried) return;
    this.#hurried = true;
    for (const { client } of this.#lent) (client.connection.stream as Socket).setTimeout(LAST_WAIT);
  }

  async #connect(): Promise<PoolClient> {
    const { pool, board, passwords } = this.#connections;
    let connecting: Promise<PoolClient>;
    try {
      connecting = this.#gaveUp ? Promise.reject(this.#gaveUp) : pool.connect();
    } catch (thrown) {
      throw storeError(board, thrown, passwords, "Check the connection string.");
    }
    return connecting.catch((thrown) => {
      throw storeError(board, thrown, passwords);
    });
  }
}

// The package has no server. This is an application's own, with a flock inside.
import { randomBytes } from "node:crypto";
import { serve } from "@hono/node-server";
import { modelOrFake } from "../model.js";
import { supportFlock } from "./agents.js";
import { createApp } from "./app.js";

const {
  HOST = "127.0.0.1",
  PORT = "3000",
  API_TOKEN,
  SESSION_TOKEN,
  ALLOWED_ORIGINS,
} = process.env;
const token = API_TOKEN || randomBytes(16).toString("hex");
if (!API_TOKEN)
  console.log(`API_TOKEN is not set. For this run, send "Authorization: Bearer ${token}".`);

// A real application looks sessions up in its own store.
const sessions = new Map(SESSION_TOKEN ? [[SESSION_TOKEN, { id: "u1" }]] : []);

const flock = supportFlock(modelOrFake());
const app = createApp(flock, { token, sessions, origins: ALLOWED_ORIGINS?.split(",") ?? [] });
await flock.start();

const server = serve(
  { fetch: app.fetch, hostname: HOST, port: Number(PORT) },
  ({ address, port }) => {
    console.log(`Listening on http://${address}:${port}`);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close();
    await flock.close();
  });
}

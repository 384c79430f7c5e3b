// A worker process. It gets its options as a message, and sends one when it has joined.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { diamondFlock } from "./cluster.js";

const [{ wait, hangs, ...options }] = await once(process, "message");
process.once("disconnect", () => process.exit());
const hang = () => new Promise(() => process.send("working"));
await diamondFlock(options, hangs ? hang : () => wait > 0 && sleep(wait)).start();
process.send("ready");

// Plays a scenario on a SQLite board, and kills itself when it has seen so many artifacts.
import { Flock } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { scenarioOf } from "../scenario.js";

const [path, seeds, killAt] = process.argv.slice(2);
const scenario = scenarioOf(JSON.parse(seeds));
const quiet = () => {};
const logger = { debug: quiet, info: quiet, warn: quiet, error: quiet };
const flock = new Flock({ store: sqliteStore(path), logger });
scenario.declare(flock);
let seen = 0;
flock.on("artifact:published", () => {
  if (++seen === Number(killAt)) process.kill(process.pid, "SIGKILL");
});
await scenario.drive(flock);
await flock.close();

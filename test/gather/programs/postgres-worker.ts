// Runs a scenario's agents on a Postgres board until it is killed.
import { Flock } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { scenarioOf } from "../scenario.js";

const [options, seeds] = process.argv.slice(2).map((each) => JSON.parse(each));
const flock = new Flock({ store: postgresStore(options) });
scenarioOf(seeds).declare(flock);
await flock.start();
console.log("ready");
process.stdin.on("close", () => process.exit()).resume();

import { Flock } from "flock-agents";
import { occupy } from "./busy.js";

const flock = new Flock();
await occupy(flock, new AbortController().signal);
await flock.close({ grace: 10 });
console.log("closed");

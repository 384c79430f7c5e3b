// An application that knows nothing of tracing. Its argument says how it ends.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Job = flockType("Job", z.object({ ending: z.string() }));
const [ending = "quietly"] = process.argv.slice(2);
const flock = new Flock();
flock
  .agent("worker")
  .consumes(Job)
  .handle(() => {
    if (ending === "crash") throw new Error("The worker broke.");
  });
await flock.run(Job, { ending });
console.log("done");
if (ending === "exit") process.exit(0);
if (ending === "later") process.stdin.resume();

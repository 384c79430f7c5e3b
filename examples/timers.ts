// One agent on a timer takes readings; another sums up, on its own timer, those it cares about.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Reading = flockType("Reading", z.object({ heapMiB: z.number() }));
const Digest = flockType("Digest", z.object({ readings: z.number(), peakMiB: z.number() }));

const flock = new Flock();
flock
  .agent("probe")
  .schedule({ every: "50ms", maxRepeats: 3 })
  .publishes(Reading)
  .handle(() => ({ heapMiB: Math.round(process.memoryUsage().heapUsed / 2 ** 20) }));
flock
  .agent("digest")
  .schedule({ every: "200ms", after: "200ms" })
  .consumes(Reading, { where: ({ heapMiB }) => heapMiB > 0 })
  .publishes(Digest, { where: ({ readings }) => readings === 3 })
  .handle(async (_, ctx) => {
    const readings = await ctx.getArtifacts(Reading);
    return {
      readings: readings.length,
      peakMiB: Math.max(0, ...readings.map(({ heapMiB }) => heapMiB)),
    };
  });
flock.subscribe(Digest, ({ readings, peakMiB }) =>
  console.log(`${readings} readings, peak ${peakMiB} MiB`),
);

await flock.runUntil(() => flock.store.count({ type: Digest }), { timeout: "20s" });
await flock.close();

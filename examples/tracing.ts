// Spans go to a local DuckDB file, where SQL answers what ran under what, and for how long.
import { setTimeout as sleep } from "node:timers/promises";
import { Flock, flockType } from "flock-agents";
import { queryTraces, setupTracing } from "flock-agents/tracing";
import { z } from "zod";

setupTracing();

const Upload = flockType("Upload", z.object({ name: z.string() }));
const Thumbnail = flockType("Thumbnail", z.object({ name: z.string() }));

const flock = new Flock();
flock
  .agent("resize")
  .consumes(Upload)
  .publishes(Thumbnail)
  .handle((upload) => sleep(20, upload));
flock
  .agent("archive")
  .consumes(Thumbnail)
  .handle(() => sleep(5));

const traceId = await flock.tracedRun("one upload", async (span) => {
  await flock.run(Upload, { name: "harbour.jpg" });
  return span.spanContext().traceId;
});

const rows = await queryTraces(
  `SELECT child.name, parent.name AS parent, round(child.duration_ms) AS ms
   FROM spans child JOIN spans parent ON child.parent_id = parent.span_id
   WHERE child.trace_id = ? ORDER BY child.start_time`,
  { params: [traceId] },
);
for (const { name, parent, ms } of rows) console.log(`${name}, under ${parent}: ${ms} ms`);

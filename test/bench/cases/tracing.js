// Time per step of the chain with spans going --to nowhere (tracing off), exporter or duckdb.
import assert from "node:assert/strict";
import { join } from "node:path";
import { queryTraces, setupTracing } from "../../../dist/tracing.js";
import { caseOptions, report } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { prepare } from "../workloads/flock.js";
import { pass } from "../workloads/pass.js";
import { SHAPES } from "../workloads/shapes.js";

const { to, size, warmup } = caseOptions({ to: "exporter", size: 2000, warmup: 200 });
const RUN_SPAN = "invoke_agent";

const DESTINATIONS = {
  nowhere: () => ({}),
  exporter() {
    let runs = 0;
    const exporter = {
      export(spans, done) {
        runs += spans.filter(({ name }) => name.startsWith(RUN_SPAN)).length;
        done({ code: 0 });
      },
      async shutdown() {},
    };
    return {
      tracing: setupTracing({ file: false, otlp: false, exporters: [exporter] }),
      countRuns: () => runs,
    };
  },
  duckdb: () => ({
    tracing: setupTracing({ file: join(temporaryFolder(), "traces.duckdb"), otlp: false }),
    async countRuns() {
      const sql = "SELECT count(*) AS runs FROM spans WHERE starts_with(name, ?)";
      return Number((await queryTraces(sql, { params: [RUN_SPAN] }))[0].runs);
    },
  }),
};
const { tracing, countRuns } = DESTINATIONS[to]();

async function prepareWithFlush(...args) {
  const { run, close } = await prepare(...args);
  return { close, run: (inputs) => run(inputs).finally(() => tracing?.flush()) };
}

if (warmup) await pass(prepareWithFlush, "chain", warmup);
const microseconds = await pass(prepareWithFlush, "chain", size);
if (tracing) assert.equal(await countRuns(), SHAPES.chain.steps(warmup + size), "Spans were lost.");
await tracing?.shutdown();
report({ microseconds });

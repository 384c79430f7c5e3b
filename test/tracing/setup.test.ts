import { InMemorySpanExporter } from "@opentelemetry/sdk-trace";
import { setupTracing } from "flock-agents/tracing";
import { expect, it, vi } from "vitest";
import { CHAIN, hostSdk, paths, Review } from "./sdk.js";
import { started } from "./started.js";

const stub = (env) => {
  for (const name in env) vi.stubEnv(name, env[name]);
};

async function traced(env, options = {}) {
  stub(env);
  const exporter = new InMemorySpanExporter();
  const { flock, run, tracing, agents } = started({ exporters: [exporter], ...options });
  agents[0].withUtilities({ name: "Audit", onPreEvaluate() {} });
  await flock.tracedRun("job", () => run());
  await tracing.flush();
  return paths(exporter.getFinishedSpans());
}

it.each([
  [
    { FLOCK_TRACE_SERVICES: '["Agent"]' },
    ["invoke_agent bugs", "invoke_agent bugs > invoke_agent reviewer"],
  ],
  [
    { FLOCK_TRACE_SERVICES: "flock, audit" },
    ["job", "job > publish Code", "job > publish Code > onPreEvaluate Audit"],
  ],
  [{ FLOCK_TRACE_IGNORE: "job,onPreEvaluate" }, CHAIN],
  [
    { FLOCK_TRACE_IGNORE: '["Flock.publish", "invoke_agent bugs", "Audit.onPreEvaluate"]' },
    ["job", "job > invoke_agent reviewer"],
  ],
  [{ FLOCK_TRACE_SERVICES: "flock", FLOCK_TRACE_IGNORE: "publish" }, ["job"]],
  [{ FLOCK_AUTO_TRACE: "false" }, []],
  [{ OTEL_SDK_DISABLED: "true" }, []],
  [{ OTEL_TRACES_SAMPLER: "always_off" }, []],
  [{ OTEL_TRACES_SAMPLER: "parentbased_traceidratio", OTEL_TRACES_SAMPLER_ARG: "0" }, []],
])("with %j keeps a whole tree of what is left", async (env, expected) => {
  expect(await traced(env)).toEqual(expected);
});

it("prefers options to variables", async () => {
  expect(await traced({ FLOCK_TRACE_SERVICES: "agent" }, { services: ["component"] })).toEqual([
    "onPreEvaluate Audit",
  ]);
});

it.each([
  [{}, { fil: true }, 'Did you mean "file"?'],
  [{}, { file: 7 }, "file must be a path"],
  [{}, { ttlDays: -1 }, "ttlDays must be a number above 0"],
  [{}, { otlp: "collector" }, "otlp must be false or an http(s) URL"],
  [{}, { exporters: [{}] }, "span exporters"],
  [{ FLOCK_AUTO_TRACE: "perhaps" }, {}, "FLOCK_AUTO_TRACE must be true or false"],
  [{ FLOCK_TRACE_TTL_DAYS: "week" }, {}, "FLOCK_TRACE_TTL_DAYS must be a number"],
  [{ FLOCK_TRACE_IGNORE: "[publish]" }, {}, "FLOCK_TRACE_IGNORE must be a list"],
  [{ OTEL_TRACES_SAMPLER: "alwayson" }, {}, 'Did you mean "always_on"?'],
])("refuses %j %j and registers nothing", (env, options, message) => {
  stub(env);
  expect(() => setupTracing(options)).toThrow(message);
  expect(globalThis[Symbol.for("opentelemetry.js.api.1")]?.trace).toBeUndefined();
});

it("is set up once, and can be again after a shutdown that leaves no listener", async () => {
  const listeners = () => process.listenerCount("beforeExit") + process.listenerCount("exit");
  const before = listeners();
  const { tracing } = started({ exporters: [new InMemorySpanExporter()] });
  expect(setupTracing()).toBe(tracing);
  expect(() => setupTracing({ file: false })).toThrow("already set up");
  await tracing.shutdown();
  expect(listeners()).toBe(before);
  expect(await traced({})).toHaveLength(5);
});

it("writes no file when OTEL_TRACES_EXPORTER is none", () => {
  vi.stubEnv("OTEL_TRACES_EXPORTER", "none");
  expect(started().tracing.file).toBeUndefined();
});

it("does not push the host's SDK aside", () => {
  hostSdk();
  expect(() => setupTracing()).toThrow("duckdbExporter()");
});

it.each([
  ["throws", () => JSON.parse("{"), "JSON"],
  ["fails", (_, done) => done({ code: 1 }), "refused"],
  ["never answers", () => {}, "no answer|Timeout"],
])("an exporter that %s harms neither runs nor other exporters", async (_, send, reason) => {
  vi.stubEnv("OTEL_BSP_EXPORT_TIMEOUT", "20");
  const sound = new InMemorySpanExporter();
  const { run, tracing, warnings } = started({
    exporters: [{ export: send, shutdown: async () => {} }, sound],
  });
  expect((await run()).get(Review)).toHaveLength(1);
  await tracing.flush();
  expect(paths(sound.getFinishedSpans())).toEqual(CHAIN);
  expect(warnings).toEqual([expect.stringMatching(`exporters\\[0\\].*(${reason})`)]);
});

it("says when its queue overflows", async () => {
  vi.stubEnv("OTEL_BSP_MAX_QUEUE_SIZE", "1");
  const { flock, warnings } = started({ exporters: [new InMemorySpanExporter()] });
  await flock.tracedRun("outer", () => flock.tracedRun("inner", () => {}));
  expect(warnings).toEqual([expect.stringContaining("Raise OTEL_BSP_MAX_QUEUE_SIZE")]);
});

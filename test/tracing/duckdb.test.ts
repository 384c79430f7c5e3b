import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { DuckDBInstance } from "@duckdb/node-api";
import { trace } from "@opentelemetry/api";
import { SimpleSpanProcessor } from "@opentelemetry/sdk-trace";
import { clearTraces, duckdbExporter, queryTraces } from "flock-agents/tracing";
import { expect, it, vi } from "vitest";
import { Question, setup } from "../engine/setup.js";
import { scratchPaths } from "../store/scratch.js";
import { Bugs, Code, chain, hostSdk, Review, Risks, testFlock } from "./sdk.js";
import { started } from "./started.js";

const scratch = scratchPaths();
const fresh = () => scratch("deep/traces.duckdb");
const count = async (file?: string) =>
  (await queryTraces("SELECT count(*)::INT n FROM spans", { file }))[0].n;

it("stores every column, with exact nanoseconds", async () => {
  started({ file: fresh(), serviceName: "shop" });
  const link = { traceId: "a".repeat(32), spanId: "b".repeat(16), traceFlags: 1 };
  const span = trace.getTracer("host").startSpan("GET", {
    kind: 1,
    startTime: [1_800_000_000, 123_456_789],
    attributes: { a: [1] },
    links: [{ context: link }],
  });
  span.addEvent("hit", { b: true }, [1_800_000_001, 1]).setStatus({ code: 2, message: "no" });
  span.end([1_800_000_001, 123_956_789]);
  expect(await queryTraces("FROM spans")).toEqual([
    {
      trace_id: span.spanContext().traceId,
      span_id: span.spanContext().spanId,
      parent_id: null,
      name: "GET",
      service: "host",
      operation: "GET",
      kind: "SERVER",
      start_time: 1_800_000_000_123_456_789n,
      end_time: 1_800_000_001_123_956_789n,
      duration_ms: 1000.5,
      status_code: "ERROR",
      status_description: "no",
      attributes: '{"a":[1]}',
      events: '[{"name":"hit","timestamp":"1800000001000000001","attributes":{"b":true}}]',
      links: JSON.stringify([{ trace_id: link.traceId, span_id: link.spanId, attributes: {} }]),
      resource: expect.stringContaining('"service.name":"shop"'),
      created_at: expect.any(Date),
    },
  ]);
});

it("answers SQL about the flock's spans, with no flush asked for", async () => {
  vi.stubEnv("FLOCK_TRACE_FILE", fresh());
  const { artifacts } = await started().run();
  const sql = `
    SELECT child.service, child.operation, child.attributes->>'gen_ai.agent.name' AS agent, parent.name AS parent
    FROM spans child JOIN spans parent ON child.parent_id = parent.span_id
    WHERE (child.attributes->>'gen_ai.conversation.id') = ? AND child.created_at > now() - INTERVAL 1 HOUR
    ORDER BY agent`;
  expect(await queryTraces(sql, { params: [artifacts[0].correlationId] })).toEqual([
    { service: "agent", operation: "invoke_agent", agent: "bugs", parent: "publish Code" },
    { service: "agent", operation: "invoke_agent", agent: "reviewer", parent: "invoke_agent bugs" },
  ]);
});

it("answers what an agent cost", async () => {
  started({ file: fresh() });
  const prices = { "anthropic/fake": { input: 3, output: 15 } };
  const { flock } = await setup("messages", [{ answer: { n: 1 } }], { prices });
  const { usage } = await flock.run(Question, { text: "How many?" });
  expect(usage.usd).toBeGreaterThan(0);
  expect(
    await queryTraces("SELECT sum((attributes->>'flock.usage.usd')::DOUBLE) AS usd FROM spans"),
  ).toEqual([{ usd: usage.usd }]);
});

it("keeps any text as text", async () => {
  const { flock, warnings } = started({ file: fresh() });
  const name = `'); DROP TABLE spans; --\n"😀\\ud83d`;
  await flock.tracedRun(name, (span) => span.setAttribute("text", `${name}\0\ud83d`));
  expect(await queryTraces("SELECT name, attributes->>'text' AS text FROM spans")).toEqual([
    { name, text: `${name}\0\ufffd` },
  ]);
  expect(warnings).toEqual([]);
});

it("loses nothing when queries and writes overlap in one process", async () => {
  vi.stubEnv("OTEL_BSP_SCHEDULE_DELAY", "1");
  const { flock, warnings } = started({ file: fresh() });
  const round = async () => {
    await flock.publishMany(
      Code,
      Array.from({ length: 300 }, (_, n) => ({ n })),
    );
    return count();
  };
  for (const seen of await Promise.all([round(), round(), round().then(round)]))
    expect(seen).toBeGreaterThanOrEqual(300);
  await flock.runUntilIdle();
  expect(await count()).toBe(3600);
  expect(warnings).toEqual([]);
});

it("serves a host's own SDK, two exporters on one new file included", async () => {
  const file = fresh();
  const exporters = [duckdbExporter({ file }), duckdbExporter({ file })];
  hostSdk({ processors: exporters.map((exporter) => new SimpleSpanProcessor({ exporter })) });
  const { flock } = testFlock();
  chain(flock);
  await flock.run(Code, { n: 1 });
  await Promise.all(exporters.map((exporter) => exporter.forceFlush()));
  expect(await count(file)).toBe(6);
});

it("clears, and counts what it cleared", async () => {
  const { run } = started({ file: fresh() });
  await run();
  expect(await clearTraces()).toBe(3);
  expect(await count()).toBe(0);
  await run();
  expect(await count()).toBe(3);
});

it("treats a missing file as empty, and does not make it", async () => {
  const file = fresh();
  expect([await count(file), await clearTraces({ file }), existsSync(file)]).toEqual([0, 0, false]);
});

it.each(["DELETE FROM spans", "SELECT nothing FROM spans"])("refuses %s", async (sql) => {
  await started({ file: fresh() }).run();
  await expect(queryTraces(sql)).rejects.toMatchObject({ code: "invalid_argument" });
  expect(await count()).toBe(3);
});

it("deletes spans past FLOCK_TRACE_TTL_DAYS at the start", async () => {
  const file = fresh();
  const { flock, tracing } = started({ file });
  await flock.publish(Risks, { n: 1 });
  await flock.tracedRun("young", () => {});
  await tracing.shutdown();
  const instance = await DuckDBInstance.create(file);
  const connection = await instance.connect();
  await connection.run("UPDATE spans SET created_at = now() - to_days(if(name = 'young', 6, 8))");
  connection.closeSync();
  instance.closeSync();

  vi.stubEnv("FLOCK_TRACE_TTL_DAYS", "7");
  await started({ file }).tracing.shutdown();
  expect(await queryTraces("SELECT name FROM spans", { file })).toEqual([{ name: "young" }]);
});

it("leaves a file that is no database alone, and fails no run", async () => {
  const file = scratch("notes.duckdb");
  writeFileSync(file, "my notes");
  const { flock, warnings } = started({ file });
  expect((await flock.run(Bugs, { n: 1 })).get(Review)).toHaveLength(1);
  await expect(count()).rejects.toMatchObject({ code: "store_failed" });
  expect(warnings).toEqual([expect.stringContaining(file)]);
  expect(readFileSync(file, "utf8")).toBe("my notes");
});

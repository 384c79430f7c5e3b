import { expect, it, vi } from "vitest";
import { Code, Review } from "./sdk.js";
import { receiver, started } from "./started.js";

it("sends protobuf by default, and then writes no file", async () => {
  const { url, requests } = await receiver();
  const { run, tracing } = started({ otlp: `${url}/custom` });
  await run();
  await tracing.flush();
  expect(requests).toMatchObject([
    { path: "/custom", headers: { "content-type": "application/x-protobuf" } },
  ]);
  expect(requests[0].body.includes("invoke_agent reviewer")).toBe(true);
  expect(tracing.file).toBeUndefined();
});

it("honours the standard variables", async () => {
  const { url, requests, resources, spans } = await receiver();
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", url);
  vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json");
  vi.stubEnv("OTEL_EXPORTER_OTLP_HEADERS", "x-team=blue");
  vi.stubEnv("OTEL_SERVICE_NAME", "reviews");
  vi.stubEnv("OTEL_RESOURCE_ATTRIBUTES", "region=north");
  const { run, tracing } = started();
  await run();
  await tracing.shutdown();
  expect(requests[0]).toMatchObject({ path: "/v1/traces", headers: { "x-team": "blue" } });
  expect(resources()[0].resource.attributes).toEqual(
    expect.arrayContaining([
      { key: "service.name", value: { stringValue: "reviews" } },
      { key: "region", value: { stringValue: "north" } },
    ]),
  );
  const [publish, bugs] = spans();
  expect(spans()).toMatchObject([
    { name: "publish Code" },
    { name: "invoke_agent bugs", parentSpanId: publish.spanId, traceId: publish.traceId },
    { name: "invoke_agent reviewer", parentSpanId: bugs.spanId, traceId: publish.traceId },
  ]);
});

it("loses no span of a burst", async () => {
  const { url, spans } = await receiver();
  vi.stubEnv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/json");
  vi.stubEnv("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "40");
  const { flock, tracing, warnings } = started({ otlp: url });
  await flock.publishMany(
    Code,
    Array.from({ length: 1000 }, (_, n) => ({ n })),
  );
  await flock.runUntilIdle();
  await tracing.flush();
  expect(warnings).toEqual([]);
  expect(spans()).toHaveLength(3000);
});

it("fails no run when the receiver refuses, and warns once without the URL's password", async () => {
  const { url, requests } = await receiver(400);
  const { run, tracing, warnings } = started({ otlp: url.replace("//", "//me:hunter2@") });
  for (const n of [1, 2]) {
    expect((await run(n)).get(Review)).toEqual([{ n }]);
    await tracing.flush();
  }
  expect(requests).toHaveLength(2);
  expect(warnings).toEqual(["Spans for the OTLP receiver were lost: Bad Request"]);
});

it("names the package that a protocol needs", async () => {
  const { url } = await receiver();
  vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc");
  expect(() => started({ otlp: url })).toThrow(
    "npm install @opentelemetry/exporter-trace-otlp-grpc",
  );
});

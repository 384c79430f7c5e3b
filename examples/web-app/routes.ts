import type { Flock } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { type Context, Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import { streamSSE } from "hono/streaming";

const PAGE = 100;

export function body(c: Context): Promise<unknown> {
  return c.req.json().catch((cause: Error) => {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new HTTPException(400, { message: "The body must be JSON." });
  });
}

/** The flock over HTTP. Each route is one call: the library checks the input. */
export function routes(flock: Flock): Hono {
  const api = new Hono();

  api.get("/types", (c) => c.json(flock.describe().types));
  api.get("/agents", (c) => c.json(flock.describe().agents));
  api.post("/agents/:name/invoke", async (c) => {
    const output = await flock.invoke(c.req.param("name"), await body(c), {
      signal: c.req.raw.signal,
    });
    return c.json({ output });
  });

  api.post("/artifacts/:type", async (c) => {
    const idempotencyKey = c.req.header("Idempotency-Key");
    return c.json(
      await flock.publish(flock.getType(c.req.param("type")), await body(c), { idempotencyKey }),
      201,
    );
  });
  api.get("/artifacts", async (c) => {
    const { type, producedBy, correlationId, after = 0, limit = PAGE } = c.req.query();
    return c.json(
      await flock.store.query({
        type,
        producedBy,
        correlationId,
        after: +after,
        limit: Math.min(+limit, PAGE),
      }),
    );
  });
  api.get("/artifacts/:id/explanation", async (c) =>
    c.json(await flock.explain(c.req.param("id"))),
  );

  api.post("/workflows/:type", async (c) => {
    const options = { timeout: "2m", signal: c.req.raw.signal } as const;
    const { correlationId, status, artifacts } = await flock.run(
      flock.getType(c.req.param("type")),
      await body(c),
      options,
    );
    return c.json({ correlationId, status, artifacts });
  });
  api.get("/workflows/:id", async (c) => c.json(await flock.status(c.req.param("id"))));

  api.get("/events", (c) => {
    const artifacts = flock.listen({ type: c.req.query("type"), signal: c.req.raw.signal });
    return streamSSE(c, async (stream) => {
      await stream.write(": listening\n\n");
      for await (const artifact of artifacts) {
        await stream.writeSSE({
          event: "artifact",
          id: String(artifact.seq),
          data: JSON.stringify(artifact),
        });
      }
    });
  });

  api.get("/report", async (c) => c.html(await htmlReport(flock)));
  return api;
}

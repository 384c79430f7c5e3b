import { getConnInfo } from "@hono/node-server/conninfo";
import { type ErrorCode, type Flock, FlockError } from "flock-agents";
import { metricsText } from "flock-agents/inspect";
import { Hono } from "hono";
import { bearerAuth } from "hono/bearer-auth";
import { bodyLimit } from "hono/body-limit";
import { cors } from "hono/cors";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { rateLimiter } from "hono-rate-limiter";
import type { User } from "./customers.js";
import { routes } from "./routes.js";
import { tickets } from "./tickets.js";

export interface AppOptions {
  /** The operators' token, which opens the whole board. */
  token: string;
  /** The signed-in customers, by their session tokens. */
  sessions?: ReadonlyMap<string, User>;
  /** The sites whose pages may call the API. */
  origins: string[];
  requestsPerMinute?: number;
  maxBodyBytes?: number;
}

/** Other errors are the server's own, and their messages stay in its log. */
const STATUS: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  invalid_argument: 400,
  invalid_payload: 400,
  limit_exceeded: 400,
  not_found: 404,
  closed: 503,
  timeout: 504,
};

export function createApp(
  flock: Flock,
  {
    token,
    sessions = new Map(),
    origins,
    requestsPerMinute = 600,
    maxBodyBytes = 1 << 20,
  }: AppOptions,
): Hono {
  const app = new Hono();

  // CORS goes first: a preflight carries no token, and a page must be able to read a refusal.
  const listed = cors({
    origin: origins,
    allowHeaders: ["Authorization", "Content-Type", "Idempotency-Key"],
    allowMethods: ["GET", "POST"],
  });
  const overrides = new Map([
    ["/health", cors({ origin: "*", allowMethods: ["GET"] })],
    ["/metrics", cors({ origin: [] })],
  ]);
  app.use((c, next) => (overrides.get(c.req.path) ?? listed)(c, next));

  app.get("/health", (c) => c.json(flock.stats(), flock.stats().state === "open" ? 200 : 503));

  app.use(
    rateLimiter({
      windowMs: 60_000,
      limit: requestsPerMinute,
      keyGenerator: (c) => getConnInfo(c).remote.address ?? "",
    }),
  );
  const limitBody = bodyLimit({ maxSize: maxBodyBytes });
  app.route("/tickets", tickets(flock, sessions, limitBody));

  app.use(bearerAuth({ token }), limitBody);

  app.get("/metrics", async (c) => c.text(await metricsText(flock)));
  app.route("/api", routes(flock));

  app.onError((error, c) => {
    if (error instanceof HTTPException) return error.getResponse();
    const status = error instanceof FlockError && STATUS[error.code];
    if (status) return c.json({ code: error.code, message: error.message }, status);
    console.error(error);
    return c.json({ code: "internal", message: "The request failed." }, 500);
  });
  return app;
}

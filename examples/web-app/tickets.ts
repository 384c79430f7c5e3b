import type { Flock } from "flock-agents";
import { Hono, type MiddlewareHandler } from "hono";
import { bearerAuth } from "hono/bearer-auth";
import { Assignment, Ticket } from "./agents.js";
import type { User } from "./customers.js";
import { body } from "./routes.js";

type SignedIn = { Variables: { user: User } };

/** The one route for customers. It passes the signed-in user to the agents, and answers with that call's result alone. */
export function tickets(
  flock: Flock,
  sessions: ReadonlyMap<string, User>,
  limitBody: MiddlewareHandler,
) {
  const signIn = bearerAuth<SignedIn>({
    verifyToken(token, c) {
      const user = sessions.get(token);
      if (user) c.set("user", user);
      return user !== undefined;
    },
  });
  return new Hono<SignedIn>().post("/", signIn, limitBody, async (c) => {
    // run() checks the body against the schema.
    const result = await flock.run(Ticket, (await body(c)) as { text: string }, {
      locals: { user: c.get("user") },
      timeout: "2m",
      signal: c.req.raw.signal,
    });
    return c.json(result.get(Assignment)[0]);
  });
}

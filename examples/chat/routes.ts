import { createUIMessageStreamResponse } from "ai";
import type { Flock } from "flock-agents";
import { toUIMessageStream } from "flock-agents/ai-sdk";
import { Hono } from "hono";
import { z } from "zod";
import { Message, type User } from "./assistant.js";
import { readThread } from "./thread.js";

const Sent = z.object({ text: Message.schema });
const Answers = z.object({
  answers: z.array(z.object({ id: z.string(), approved: z.boolean() })).min(1),
});

/** The thread follows from who is signed in. An id from the page would open other people's threads. */
const threadOf = (user: User) => `chat/${user.id}`;

export function chatRoutes(flock: Flock) {
  const app = new Hono<{ Variables: { user: User } }>();

  app.post("/chat", async (c) => {
    const { user } = c.var;
    const { text } = Sent.parse(await c.req.json());
    const events = flock.stream(Message, text, {
      correlationId: threadOf(user),
      locals: { user },
      metadata: { userId: user.id },
    });
    return createUIMessageStreamResponse({ stream: toUIMessageStream(events) });
  });

  app.post("/approvals", async (c) => {
    const correlationId = threadOf(c.var.user);
    const { answers } = Answers.parse(await c.req.json());
    const open = await flock.requests({ correlationId });
    if (!answers.every(({ id }) => open.some((request) => request.id === id)))
      return c.text("This request is no longer open.", 404);
    // Following comes first, so that nothing of the reply is missed.
    const events = flock.follow(correlationId);
    try {
      for (const { id, approved } of answers) await flock.respond(id, { approved });
    } catch (error) {
      await events.return?.();
      throw error;
    }
    return createUIMessageStreamResponse({ stream: toUIMessageStream(events) });
  });

  // Closing the response stops a reply from /chat, but not one that is only followed.
  app.post("/stop", async (c) => c.json({ ended: await flock.cancel(threadOf(c.var.user)) }));

  app.get("/thread", async (c) =>
    c.json({ user: c.var.user, messages: await readThread(flock, threadOf(c.var.user)) }),
  );

  return app;
}

// Two agents trigger each other until one publishes nothing. The circuit breaker is the backstop.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Draft = flockType("Draft", z.object({ text: z.string() }));
const Note = flockType("Note", z.object({ text: z.string(), cut: z.string() }));
const FILLER = /\b(really|very|basically) /;

const flock = new Flock({ maxAgentIterations: 20 });
flock
  .agent("critic")
  .consumes(Draft)
  .publishes(Note)
  .handle(({ text }) => {
    const cut = FILLER.exec(text)?.[0];
    return cut ? { text, cut } : undefined;
  });
flock
  .agent("writer")
  .consumes(Note)
  .publishes(Draft)
  .handle(({ text, cut }) => ({ text: text.replace(cut, "") }));

const result = await flock.run(Draft, { text: "It is basically a really very small boat." });
for (const [index, { text }] of result.get(Draft).entries())
  console.log(`Draft ${index + 1}: ${text}`);

import { tool } from "flock-agents";
import { z } from "zod";

export const TWICE = { attempts: 2, backoff: 1 };

/** The keys of all state on the board, apart from agents' memory. */
export async function stateKeys(flock) {
  const keys = [];
  for await (const { state } of flock.store.backend.dump())
    if (state && !state.key.startsWith("memory:")) keys.push(state.key);
  return keys;
}

/** A tool that needs approval above 100 cents, and what it has paid. */
export function refundTool(options = {}) {
  const paid = [];
  const refund = tool({
    name: "refund",
    description: "Pays money back.",
    input: z.object({ cents: z.number() }),
    needsApproval: ({ cents }) => cents > 100,
    execute: ({ cents }) => paid.push(cents) && `paid ${cents}`,
    ...options,
  });
  return { refund, paid };
}

/** Answers the one open request, and waits for what follows. */
export async function answer(flock, value) {
  const [request, ...others] = await flock.requests();
  if (!request || others.length > 0) throw new Error("Expected exactly one open request.");
  await flock.respond(request.id, value);
  return flock.runUntilIdle();
}

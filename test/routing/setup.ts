import { choice, flockType } from "flock-agents";
import { z } from "zod";
import { testFlock } from "../engine/setup.js";

export const Ticket = flockType("Ticket", z.object({ text: z.string() }));
export const Team = choice("Team", { billing: "Wants a refund", tech: "Reports a crash" });

/** A flock whose router runs on `engine`. */
export function routerOn(engine, options = {}) {
  const { flock, logs } = testFlock(options);
  const router = flock.agent("router").consumes(Ticket).publishes(Team).withEngine(engine);
  return { flock, logs, router, route: (text) => flock.invoke(router, { text }) };
}

import { z } from "zod";
import { flockType, type PayloadOf } from "./type.js";

/**
 * Published when a run fails for good, as restricted as that run's inputs, which are its parents.
 * A run on a `WorkflowError` that fails publishes no further one.
 *
 * @example
 * flock.agent("pager").consumes(WorkflowError).handle(({ agent, message }) => page(agent, message));
 */
export const WorkflowError = flockType(
  "WorkflowError",
  z.object({
    agent: z.string(),
    runId: z.string(),
    name: z.string(),
    code: z.string(),
    message: z.string(),
    attempts: z.number(),
  }),
  { description: "A run of an agent failed." },
);

/** The payload of a {@link WorkflowError}. */
export type WorkflowError = PayloadOf<typeof WorkflowError>;

import { z } from "zod";
import { type FlockType, flockType, type PayloadOf } from "./type.js";

const BUILT_IN = Symbol.for("flock-agents.WorkflowError");

/**
 * Published when a run fails for good, as restricted as that run's inputs, which are its parents. A
 * run on a `WorkflowError` that fails publishes no further one. Its `producedBy` is the agent that
 * failed.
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

Object.defineProperty(WorkflowError.schema, BUILT_IN, { value: true });

/** Whether a type is {@link WorkflowError}, of this or another copy of the library. */
export function isWorkflowError({ name, schema }: FlockType): boolean {
  return name === WorkflowError.name && BUILT_IN in schema;
}

/** The payload of a {@link WorkflowError}. */
export type WorkflowError = PayloadOf<typeof WorkflowError>;

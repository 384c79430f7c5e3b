import { z } from "zod";
import type { Artifact } from "./artifact.js";
import type { FlockType } from "./type.js";

/** What stands for an artifact where none is on the board, as in `invoke`. */
export type ArtifactInput = Pick<Artifact, "type" | "payload"> & Partial<Pick<Artifact, "tags">>;

/**
 * In `consumes`, it stands for every type. The agent gets the whole artifact in place of its
 * payload. So do `where` and `batch.by`. A type that only another process declares comes as it was
 * stored, with no check or migration.
 *
 * `AnyArtifact` stands alone in its `consumes`, and cannot be published or queried. For such an
 * agent, `flock.invoke` takes `{ type: "Ticket", payload }`.
 *
 * @example
 * flock.agent("pager").consumes(AnyArtifact, { tags: ["urgent"] }).handle(({ type, payload }) => page(type, payload));
 */
export const AnyArtifact: FlockType<"AnyArtifact", Artifact, ArtifactInput> & {
  readonly isEveryType: true;
} = Object.freeze({
  name: "AnyArtifact",
  // Each payload is checked by its own type.
  schema: z.unknown() as z.ZodType<Artifact, ArtifactInput>,
  description: "Stands for an artifact of any type.",
  version: 1,
  migrate: undefined,
  isEveryType: true,
});

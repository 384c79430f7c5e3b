import { invalidArgument } from "../../board/check.js";
import type { FlockType } from "../../board/type.js";
import type { StoreBackend } from "../../store/backend.js";
import type { SqlClient } from "../../store/cluster.js";
import { PUBLISH_OPTIONS, type PublishOptions } from "./envelope.js";
import type { Publisher } from "./publisher.js";

/**
 * Options of `publishAfterCommit`. There are no `locals`, because the work may start after this process
 * has ended: put what the flock's `locals` function needs in `metadata`. If the `idempotencyKey` turns out
 * to be taken, nothing is published under the returned `id`. The artifact's `createdAt` is the time at
 * which it reaches the board, and `limits.queuedRuns` does not apply.
 */
export type PublishAfterCommitOptions = Omit<PublishOptions, "locals">;

const METHOD = "publishAfterCommit()";
const OPTIONS = PUBLISH_OPTIONS.filter((name) => name !== "locals");

/** Writes an artifact to the cluster's outbox, inside the transaction that the application has open on `client`. */
export async function publishAfterCommit(
  { publisher, backend }: { publisher: Publisher; backend: StoreBackend },
  client: SqlClient,
  type: FlockType,
  payload: unknown,
  options: PublishAfterCommitOptions,
): Promise<{ id: string; correlationId: string }> {
  const outbox = backend.cluster?.outbox;
  if (!outbox) {
    throw invalidArgument(
      `${METHOD} needs a postgresStore() in the database of your transaction. With another store, commit first and then publish() with an idempotencyKey.`,
    );
  }
  // The message does not show `client`, which holds a password.
  if (typeof client?.query !== "function" || "totalCount" in client) {
    throw invalidArgument(
      `${METHOD} takes first the client on which your transaction is open, such as the result of pool.connect(). A pool would write outside that transaction.`,
    );
  }
  const envelope = publisher.envelope(type, options, METHOD, OPTIONS);
  const { id, correlationId } = await publisher.handOver(envelope, payload, (artifact) =>
    outbox.add(client, artifact),
  );
  return { id, correlationId };
}

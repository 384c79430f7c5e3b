import { isLongList, NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import type { Change } from "../change.js";
import type { LogEntry } from "../cluster.js";
import { keyOfList } from "../parent-lists.js";
import {
  type Base64ArtifactRow,
  fromBase64Row,
  toBase64Row,
  toWholeRow,
  valueFromBase64,
  valueToBase64,
} from "./base64-rows.js";
import type { Database } from "./database.js";
import { type ParentLists, readLists } from "./parent-lists.js";
import { assignSeqs } from "./write-set.js";

type LoggedDelivery = Omit<Delivery, "artifact"> & { readonly artifact: string };

/** A change as the log stores it, with ids in place of its artifacts. */
interface LoggedChange extends Pick<Change, "drops" | "run" | "from" | "usage" | "watcher"> {
  /** A string in place of the inputs is their key in `parent_lists`. */
  readonly during?: { readonly id: string; readonly inputs: readonly string[] | string };
  /** In base64. */
  readonly relayed?: string;
  readonly artifacts?: readonly string[];
  readonly open?: readonly LoggedDelivery[];
  readonly settle?: readonly LoggedDelivery[];
  readonly queue?: readonly (Omit<QueuedRun, "inputs"> & { readonly inputs: readonly string[] })[];
}

interface EntryBody extends Pick<LogEntry, "flush"> {
  readonly changes: readonly LoggedChange[];
  /** The artifacts that the changes refer to but did not add. */
  readonly older: readonly Base64ArtifactRow[];
}

/**
 * Serializes the `body` column of a log entry. New artifacts are not part of it: they are stored in
 * the entry's `artifacts` column. With `newLists`, long lists of ids are named by their keys.
 */
export function serializeEntryBody(
  { changes, newLists }: { changes: readonly Change[]; newLists?: ParentLists },
  flush?: readonly string[],
): string {
  const added = new Set(changes.flatMap(({ artifacts = NONE }) => artifacts.map(({ id }) => id)));
  const older = new Map<string, StoredArtifact>();
  const referWithPayload = (artifact: StoredArtifact) => {
    if (!added.has(artifact.id)) older.set(artifact.id, artifact);
    return artifact.id;
  };
  // Other members need no payload to settle a delivery or to count a queued run. The member that
  // claims the run reads its inputs from the table of artifacts.
  const referWithoutPayload = (artifact: StoredArtifact) =>
    older.has(artifact.id)
      ? artifact.id
      : referWithPayload({ ...artifact, payload: null, extras: undefined });
  const logged = changes.map(
    ({ artifacts, open, settle, queue, drops, run, from, during, usage, watcher, relayed }) => ({
      artifacts: artifacts?.map(referWithPayload),
      open: open?.map((delivery) => ({
        ...delivery,
        artifact: referWithPayload(delivery.artifact),
      })),
      settle: settle?.map((delivery) => ({
        ...delivery,
        artifact: referWithoutPayload(delivery.artifact),
      })),
      queue: queue?.map((queued) => ({
        ...queued,
        inputs: queued.inputs.map(referWithoutPayload),
      })),
      drops,
      run,
      from,
      during:
        during && newLists && isLongList(during.inputs)
          ? { id: during.id, inputs: keyOfList(during.inputs) }
          : during,
      usage,
      watcher,
      relayed: relayed && valueToBase64(relayed),
    }),
  );
  return JSON.stringify({
    changes: logged,
    older: [...older.values()].map(newLists ? toBase64Row : toWholeRow),
    flush,
  } satisfies EntryBody);
}

/** Rebuilds the changes from a row of the `log` table. */
export async function parseEntry(
  db: Database,
  row: {
    artifacts: string;
    body: string;
    seq: number;
  },
): Promise<Pick<LogEntry, "changes" | "flush">> {
  const { changes: logged, older, flush }: EntryBody = JSON.parse(row.body);
  const rows: Base64ArtifactRow[] = [...JSON.parse(row.artifacts), ...older];
  const lists = await readLists(db, [
    ...rows.map((each) => each.parent_list),
    ...logged.map(({ during }) => (typeof during?.inputs === "string" ? during.inputs : undefined)),
  ]);
  const listOf = (ids: readonly string[] | string) =>
    typeof ids === "string" ? (lists.get(ids) as readonly string[]) : ids;
  const byId = new Map(rows.map((each) => [each.id, fromBase64Row(each, lists)]));
  const artifact = (id: string) => byId.get(id) as StoredArtifact;
  const delivery = (each: LoggedDelivery) => ({ ...each, artifact: artifact(each.artifact) });
  const changes = logged.map((change) => ({
    ...change,
    during: change.during && { id: change.during.id, inputs: listOf(change.during.inputs) },
    relayed:
      change.relayed === undefined
        ? undefined
        : (valueFromBase64(change.relayed) as Change["relayed"]),
    artifacts: change.artifacts?.map(artifact),
    open: change.open?.map(delivery),
    settle: change.settle?.map(delivery),
    queue: change.queue?.map((queued) => ({ ...queued, inputs: queued.inputs.map(artifact) })),
  }));
  assignSeqs(changes, row.seq);
  return { changes, flush };
}

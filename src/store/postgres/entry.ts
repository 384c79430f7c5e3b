import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery, QueuedRun } from "../../board/work.js";
import type { Change } from "../change.js";
import type { LogEntry } from "../cluster.js";
import { number } from "./plan.js";
import { fromWire, toWire, type WireArtifact } from "./wire.js";

type LoggedDelivery = Omit<Delivery, "artifact"> & { readonly artifact: string };

/** A change with ids in place of its artifacts. */
interface LoggedChange extends Pick<Change, "drops" | "run" | "from" | "usage"> {
  readonly artifacts?: readonly string[];
  readonly open?: readonly LoggedDelivery[];
  readonly settle?: readonly LoggedDelivery[];
  readonly queue?: readonly (Omit<QueuedRun, "inputs"> & { readonly inputs: readonly string[] })[];
}

interface Body extends Pick<LogEntry, "flush"> {
  readonly changes: readonly LoggedChange[];
  /** The artifacts it names that were on the board already. */
  readonly older: readonly WireArtifact[];
}

/** The JSON of a log entry, less its new artifacts. */
export function toBody(changes: readonly Change[], flush?: readonly string[]): string {
  const added = new Set(changes.flatMap(({ artifacts = NONE }) => artifacts.map(({ id }) => id)));
  const older = new Map<string, StoredArtifact>();
  const whole = (artifact: StoredArtifact) => {
    if (!added.has(artifact.id)) older.set(artifact.id, artifact);
    return artifact.id;
  };
  const bare = (artifact: StoredArtifact) =>
    older.has(artifact.id) ? artifact.id : whole({ ...artifact, payload: null, extras: undefined });
  const logged = changes.map(({ artifacts, open, settle, queue, drops, run, from, usage }) => ({
    artifacts: artifacts?.map(whole),
    open: open?.map((delivery) => ({ ...delivery, artifact: whole(delivery.artifact) })),
    settle: settle?.map((delivery) => ({ ...delivery, artifact: bare(delivery.artifact) })),
    queue: queue?.map((queued) => ({ ...queued, inputs: queued.inputs.map(bare) })),
    drops,
    run,
    from,
    usage,
  }));
  return JSON.stringify({
    changes: logged,
    older: [...older.values()].map(toWire),
    flush,
  } satisfies Body);
}

export function fromBody(row: {
  artifacts: string;
  body: string;
  seq: number;
}): Pick<LogEntry, "changes" | "flush"> {
  const { changes: logged, older, flush }: Body = JSON.parse(row.body);
  const rows: WireArtifact[] = [...JSON.parse(row.artifacts), ...older];
  const byId = new Map(rows.map((each) => [each.id, fromWire(each)]));
  const artifact = (id: string) => byId.get(id) as StoredArtifact;
  const delivery = (each: LoggedDelivery) => ({ ...each, artifact: artifact(each.artifact) });
  const changes = logged.map((change) => ({
    ...change,
    artifacts: change.artifacts?.map(artifact),
    open: change.open?.map(delivery),
    settle: change.settle?.map(delivery),
    queue: change.queue?.map((queued) => ({ ...queued, inputs: queued.inputs.map(artifact) })),
  }));
  number(changes, row.seq);
  return { changes, flush };
}

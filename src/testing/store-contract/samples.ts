import { randomUUID } from "node:crypto";
import type { StoredArtifact } from "../../board/artifact.js";
import { toTrail } from "../../board/trail.js";
import { NO_USAGE } from "../../board/usage.js";
import {
  type Delivery,
  type Drop,
  type QueuedRun,
  queuedRecord,
  type RunRecord,
  type RunStatus,
} from "../../board/work.js";
import type { Change, StateKey, StateWrite } from "../../store/change.js";

export const AWKWARD_TEXT = "\ufeff nul \0 lone \ud800 \udc00 pair 🐑 '\"\\ %_; --\r\n\u2028";

/** Every kind of value that the board admits. */
export function awkwardValues(): unknown[] {
  const values = [
    ...[undefined, null, true, 0, -0, NaN, Infinity, -Infinity, 0.1, 2 ** 53, 1e308],
    ...["", "12", "null", AWKWARD_TEXT, 0n, -(2n ** 80n), [], {}, [undefined]],
    ...[new Date(1_234_567_890_123), new Date(-1), new URL("https://example.com/a?b=c#d")],
    ...[new Uint8Array(0), Uint8Array.of(9, 0, 255).subarray(1), Buffer.from("bytes")],
    ...[Float32Array.of(1.5), Int16Array.of(-2), BigUint64Array.of(7n), Uint8ClampedArray.of(1)],
    new Map<unknown, unknown>([
      [{ key: 1 }, new Set([1n, "1"])],
      [AWKWARD_TEXT, undefined],
    ]),
    { missing: undefined, [AWKWARD_TEXT]: 1, constructor: 2, toJSON: 3 },
    JSON.parse('{"__proto__":{"polluted":true}}'),
  ];
  const large = [new Uint8Array(300_000).fill(7), AWKWARD_TEXT.repeat(5000)];
  return [...values, values, ...large];
}

export function artifact(fields: Partial<StoredArtifact> = {}): StoredArtifact {
  return {
    id: randomUUID(),
    seq: 0,
    type: "Note",
    payload: { text: "a note" },
    producedBy: "external",
    correlationId: "workflow",
    parents: [],
    tags: [],
    visibility: { kind: "public" },
    createdAt: 1000,
    writtenAs: { version: 1 },
    trail: undefined,
    extras: undefined,
    ...fields,
  };
}

/** An artifact with every field set. */
export function fullArtifact(): StoredArtifact {
  const [parent, grandparent] = [randomUUID(), randomUUID()];
  return artifact({
    type: "Größe 'ä' \"🐑\"",
    payload: awkwardValues(),
    producedBy: "007",
    parents: [parent],
    tags: ["a", "b,c"],
    visibility: { kind: "after", delayMs: 5, next: { kind: "private", agents: ["x"] } },
    createdAt: 1_800_000_000_123,
    writtenAs: { version: 3 },
    trail: toTrail([
      ["Draft", parent],
      ["Topic", grandparent],
    ]),
    extras: {
      metadata: { values: awkwardValues() },
      idempotencyKey: "order 1",
      traceparent: "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01",
    },
  });
}

export function delivery(of: StoredArtifact, fields: Partial<Delivery> = {}): Delivery {
  return { id: randomUUID(), artifact: of, agent: "a", subscription: "Note", at: 1000, ...fields };
}

export function drop({ id, correlationId }: StoredArtifact, fields: Partial<Drop> = {}): Drop {
  return { agent: "a", artifactId: id, correlationId, reason: "superseded", ...fields };
}

export function queued(inputs: StoredArtifact[], fields: Partial<QueuedRun> = {}): QueuedRun {
  return {
    id: randomUUID(),
    agent: "a",
    subscription: "Note",
    correlationId: inputs[0]?.correlationId ?? "workflow",
    inputs,
    trigger: { type: "artifact" },
    ...fields,
  };
}

export function record(
  run: QueuedRun,
  status: RunStatus,
  fields: Partial<RunRecord> = {},
): RunRecord {
  return { ...queuedRecord(run), status, attempts: 1, ...fields };
}

/** A dead letter with every field set. */
export function fullRecord(run: QueuedRun): RunRecord {
  return record(run, "failed", {
    outputs: [randomUUID()],
    attempts: 3,
    startedAt: 1_800_000_000_000,
    endedAt: 1_800_000_000_001,
    dueAt: 1_800_000_000_002,
    error: { name: "Error", code: "handler_failed", message: AWKWARD_TEXT },
    usage: { ...NO_USAGE, calls: 2, inputTokens: 10, usd: null },
  });
}

export const MEMORY: StateKey = { scope: "agent", owner: "a", key: "count" };

export function set(value: unknown, key: StateKey = MEMORY): StateWrite {
  return { ...key, apply: () => value };
}

export const INCREMENT: StateWrite = { ...MEMORY, apply: (count = 0) => (count as number) + 1 };

/** A change that writes a row of every kind. */
export function everything(): Change & { artifacts: StoredArtifact[] } {
  const [first, second] = [artifact(), artifact()];
  return {
    artifacts: [first, second],
    open: [delivery(first), delivery(second, { subscription: null })],
    drops: [drop(first), drop(second, { reason: "expired" })],
    queue: [queued([first]), queued([second, first])],
    state: [INCREMENT],
  };
}

/*
 * An export is a header, the artifacts in rising `seq`, the deliveries, runs, drops and state, and
 * an end line. Times are epoch milliseconds.
 *
 * Where JSON would alter a `payload`, `metadata` or `value`, the line has `payloadCbor`,
 * `metadataCbor` or `valueCbor` in its place, in base64. A list of over 16 `parents` is written
 * once: later artifacts with that list have empty `parents`, and the id of the first in `parentsAs`.
 */
import { z } from "zod";
import { checkName } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import { checkVisibility } from "../../board/visibility.js";

/** The first line of an export. Version 2 only adds to version 1, so one schema reads both. */
export const HEADER = { kind: "header", format: "flock-agents", version: 2 } as const;
/** The last line, by which an import tells a whole file from one that was cut short. */
export const END = { kind: "end" } as const;

/** A schema from one of the board's own checks. */
function checkedBy<Value>(check: (value: unknown) => Value) {
  return z.unknown().transform((value, context) => {
    try {
      return check(value);
    } catch (error) {
      context.addIssue({ code: "custom", message: toError(error).message });
      return z.NEVER;
    }
  });
}

const name = checkedBy((value) => checkName(value, "it"));
const time = z.number();
const count = z.int().nonnegative();
const json = z.unknown().optional();
/** Stands in for a JSON field whose value JSON would alter. */
const cbor = z.string().optional();

const artifact = z.strictObject({
  kind: z.literal("artifact"),
  seq: z
    .int()
    .positive()
    .max(2 ** 52),
  id: name,
  type: name,
  version: z.int().positive(),
  producedBy: name,
  correlationId: name,
  createdAt: time.min(-8.64e15).max(8.64e15),
  parents: z.array(name),
  /** An earlier artifact with the same long list of parents. `parents` is then empty. */
  parentsAs: name.optional(),
  trail: z.array(z.tuple([name, name])),
  origin: name.optional(),
  forks: z
    .array(z.tuple([name, count]).readonly())
    .readonly()
    .optional(),
  tags: z.array(name),
  visibility: checkedBy(checkVisibility),
  idempotencyKey: name.optional(),
  traceparent: z.string().optional(),
  metadata: json,
  metadataCbor: cbor,
  payload: json,
  payloadCbor: cbor,
});

const delivery = z.strictObject({
  kind: z.literal("delivery"),
  id: z.string().min(1),
  artifactId: name,
  agent: name,
  subscription: z.string().nullable(),
  at: time,
});

const trigger = z.discriminatedUnion("type", [
  z.strictObject({ type: z.enum(["artifact", "match"]) }),
  z.strictObject({ type: z.literal("batch"), reason: z.enum(["size", "timeout", "flush"]) }),
  z.strictObject({ type: z.literal("gather"), reason: z.enum(["complete", "timeout"]) }),
  z.strictObject({ type: z.literal("invoke"), by: z.string().optional() }),
  z.strictObject({
    type: z.literal("timer"),
    iteration: count,
    fireTime: time,
    lastFireTime: time.optional(),
    after: z.number().optional(),
    before: z.number().optional(),
  }),
]);

const usage = z.strictObject({
  calls: z.number(),
  inputTokens: z.number(),
  outputTokens: z.number(),
  cachedTokens: z.number(),
  cacheWriteTokens: z.number(),
  reasoningTokens: z.number(),
  usd: z.number().nullable(),
  estimated: z
    .strictObject({
      calls: z.number(),
      inputTokens: z.number(),
      outputTokens: z.number(),
      usd: z.number().nullable(),
    })
    .optional(),
});

const run = z.strictObject({
  kind: z.literal("run"),
  id: name,
  agent: name,
  subscription: z.string().nullable(),
  correlationId: name,
  trigger,
  originId: name.optional(),
  concurrencyKey: name.optional(),
  status: z.enum(["queued", "waiting", "failed", "completed", "cancelled", "dismissed"]),
  inputs: z.array(name),
  outputs: z.array(name),
  attempts: count,
  startedAt: time.optional(),
  endedAt: time.optional(),
  dueAt: time.optional(),
  error: z.strictObject({ name: z.string(), code: z.string(), message: z.string() }).optional(),
  usage: usage.optional(),
  requests: z.array(name).optional(),
  callees: z.array(name).optional(),
});

const drop = z.strictObject({
  kind: z.literal("drop"),
  artifactId: name,
  agent: name,
  correlationId: name,
  reason: z.enum([
    "superseded",
    "expired",
    "skipped",
    "cancelled",
    "removed",
    "late",
    "unreachable",
  ]),
});

const state = z.strictObject({
  kind: z.literal("state"),
  scope: z.enum(["agent", "workflow"]),
  owner: name,
  key: z.string(),
  value: json,
  valueCbor: cbor,
});

/** A line between the header and the end. */
export const Line = z.discriminatedUnion("kind", [artifact, delivery, run, drop, state]);
export type Line = z.output<typeof Line>;

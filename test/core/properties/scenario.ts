import fc from "fast-check";
import { Visibility } from "flock-agents";

export const TYPE_COUNT = 5;
const NAMES = ["a0", "a1", "a2", "a3", "a4", "a5"];

const subset = <T>(values: T[], minLength = 0) => fc.subarray(values, { minLength });
const sometimes = <T>(arbitrary: fc.Arbitrary<T>) =>
  fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const oneOf = <const T>(...values: T[]) => fc.constantFrom(...values);

/** Types are numbered, and the low ones are common, so that most agents get work. */
const type = oneOf(0, 0, 1, 1, 2, 3, 4);

const restriction = fc.oneof(
  subset(NAMES).map(Visibility.private),
  oneOf("acme", "globex").map(Visibility.tenant),
  subset(["hr", "legal"], 1).map(Visibility.labelled),
);

const visibility = fc.oneof(
  restriction,
  fc
    .tuple(oneOf(5, 40), sometimes(restriction))
    .map(([delay, then]) => Visibility.after(delay, then)),
);

const agent = fc.record({
  inputs: fc.array(type, { minLength: 1, maxLength: 3 }),
  keyed: fc.boolean(),
  within: sometimes(oneOf(10, { artifacts: 4 })),
  surplus: oneOf("latest", "queue"),
  batch: sometimes(fc.record({ size: oneOf(1, 2, 3), timeout: sometimes(oneOf(15)) })),
  evenOnly: oneOf(false, false, false, true),
  output: type,
  fanOut: sometimes(oneOf(2)),
  visibility: sometimes(fc.oneof(visibility, oneOf("inherit"))),
  identity: fc.record({
    tenantId: oneOf("acme", "globex", undefined),
    labels: subset(["hr", "legal"]),
  }),
  maxConcurrency: sometimes(oneOf(1, 2)),
  attempts: oneOf(1, 2, 3),
  timeout: sometimes(oneOf(8)),
});

/** How long a call of a handler takes, and how it ends. Calls take these in turn. */
const fate = fc.record({
  takes: oneOf(0, 0, 1, 3, 12),
  end: oneOf("output", "output", "output", "output", "nothing", "throw", "invalid"),
});

const step = fc.record({
  type,
  visibility: sometimes(visibility),
  /** Whether it is published through `run`, beside the steps that follow. */
  viaRun: fc.boolean(),
  pause: oneOf(0, 0, 0, 1, 7),
  /** Which of the workflows so far to cancel, if the run has turmoil. */
  cancel: sometimes(fc.nat()),
});

/** A random graph of agents, loops included, with what is published and how each run goes. */
export const scenarios = fc.record({
  agents: fc.array(agent, { minLength: 2, maxLength: NAMES.length }),
  steps: fc.array(step, { minLength: 6, maxLength: 16 }),
  fates: fc.array(fate, { minLength: 3, maxLength: 11 }),
  decisions: fc.array(oneOf("continue", "continue", "skip", { defer: 6 }), { maxLength: 6 }),
  concurrency: oneOf(1, 3, 256),
  flush: fc.boolean(),
});

export type Scenario = typeof scenarios extends fc.Arbitrary<infer Value> ? Value : never;

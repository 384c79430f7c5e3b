import { WorkflowError } from "../board/workflow-error.js";
import {
  type AgentDefinition,
  isDirect,
  type Schedule,
  type Subscription,
  whereFor,
} from "./definition.js";

/** An option that an agent was given and that changes nothing. */
export interface IneffectiveOption {
  /** The option, as the user wrote it. */
  readonly option: string;
  /** Why it does nothing, and what to do about it. */
  readonly advice: string;
}

/**
 * Some options look idle and are left out on purpose. `invoke` with an `engine` uses the
 * instructions and tools of a handler or a person. Hooks use a person's `timeout` and `retry`.
 * `ctx.instruct` can start a scheduled agent many times at once, so its `maxConcurrency` counts.
 */
export function* ineffectiveOptions(agent: AgentDefinition): Generator<IneffectiveOption> {
  if (agent.schedule) yield* inSchedule(agent.schedule);
  for (const subscription of agent.subscriptions) {
    yield* agent.schedule ? inScheduledSubscription(subscription) : inTrigger(subscription, agent);
    yield* bypassedFilters(subscription, agent);
  }
  yield* inRunSettings(agent);
}

function* inSchedule(schedule: Schedule): Generator<IneffectiveOption> {
  const { kind, maxRepeats, givenOptions } = schedule;
  if (givenOptions.has("timezone") && kind !== "calendar") {
    const why = kind === "once" ? "a Date is a fixed instant" : "every is a fixed interval";
    yield {
      option: "timezone",
      advice: `${why}. Remove timezone, or use cron or a time of day, as in { at: "17:00" }.`,
    };
  }
  if (givenOptions.has("maxRepeats") && kind === "once") {
    yield {
      option: "maxRepeats",
      advice: "a Date fires once. Remove maxRepeats, or use every, cron or a time of day.",
    };
  }
  if (givenOptions.has("overlap") && (kind === "once" || maxRepeats === 1)) {
    yield {
      option: "overlap",
      advice: "the timer fires once. Remove overlap, unless ctx.instruct also starts this agent.",
    };
  }
}

function* inScheduledSubscription({
  givenOptions,
  gather,
}: Subscription): Generator<IneffectiveOption> {
  const options = (["join", "pair", "surplus", "batch"] as const).filter((each) =>
    givenOptions.has(each),
  );
  const wrappers = (["all", "optional"] as const).filter((each) => gather?.wrappers.includes(each));
  for (const option of [...options, ...wrappers.map((wrapper) => `${wrapper}()`)]) {
    yield {
      option,
      advice: `on a scheduled agent, consumes() only filters what the agent reads. Remove ${option} or .schedule().`,
    };
  }
}

function* inTrigger(
  { gate, batch, from, typeByName, givenOptions }: Subscription,
  agent: AgentDefinition,
): Generator<IneffectiveOption> {
  if (gate?.isJoin && !(gate.by ?? gate.withinMs ?? gate.withinArtifacts)) {
    yield { option: "join", advice: "it is empty. Give join.by or join.within, or remove join." };
  }
  if (givenOptions.has("surplus") && typeByName.size === 1) {
    yield {
      option: "surplus",
      advice:
        "a gate of one type runs as soon as it is full, so none is left over. Remove surplus.",
    };
  }
  if (batch?.size === 1) {
    const advice =
      "a batch of size 1 runs on its first item. Raise batch.size, or remove the option.";
    if (batch.timeoutMs !== undefined) yield { option: "batch.timeout", advice };
    if (batch.by) yield { option: "batch.by", advice };
  }
  if (agent.preventSelfTrigger && from?.includes(agent.name)) {
    yield {
      option: "its own name in from",
      advice:
        "an agent ignores its own outputs. Add .preventSelfTrigger(false), or remove the name.",
    };
  }
}

/** In `consumes(A).consumes(A, { where })`, the first call takes every A that `where` refuses. */
function* bypassedFilters(
  subscription: Subscription,
  { schedule, subscriptions }: AgentDefinition,
): Generator<IneffectiveOption> {
  // Each gate and batch takes an artifact separately, so only a timer or direct subscriptions share one.
  const sharesArtifacts = (each: Subscription) => schedule !== undefined || isDirect(each);
  if (!sharesArtifacts(subscription)) return;
  const isTakenUnfiltered = (type: string) =>
    subscriptions.some(
      (other) =>
        sharesArtifacts(other) &&
        other.typeByName.has(type) &&
        !(other.from ?? other.tags ?? whereFor(other, type)),
    );
  for (const option of ["from", "tags", "where"] as const) {
    if (!subscription[option]) continue;
    const filteredTypes = option === "where" ? subscription.where : subscription.typeByName;
    const names = [...(filteredTypes?.keys() ?? [])];
    if (names.length === 0 || !names.every(isTakenUnfiltered)) continue;
    yield {
      option,
      advice: `another consumes() accepts every ${names.join(" and ")}. Put the filters in one call.`,
    };
  }
}

function* inRunSettings(agent: AgentDefinition): Generator<IneffectiveOption> {
  const { bestOf, human, outputs, retry, schedule } = agent;
  if (bestOf && human) {
    yield { option: "bestOf()", advice: "a person is asked for one answer. Remove .bestOf()." };
  } else if (bestOf && outputs.length === 0) {
    yield {
      option: "the score of bestOf()",
      advice: "the agent has no output to score. Add .publishes(Type), or remove .bestOf().",
    };
  }
  if (retry?.attempts === 1 && retry.hasBackoff) {
    yield {
      option: "backoff",
      advice:
        "attempts includes the first, so 1 means no retry. Raise attempts, or remove backoff.",
    };
  }
  if (!agent.preventSelfTrigger && (schedule || !consumesOwnArtifacts(agent))) {
    const why = schedule
      ? "no artifact triggers a scheduled agent"
      : "the agent consumes no type that it publishes";
    yield { option: "preventSelfTrigger(false)", advice: `${why}. Remove the call.` };
  }
}

/** The `WorkflowError` of a failed run counts as an artifact of the agent that failed. */
function consumesOwnArtifacts({ subscriptions, outputs }: AgentDefinition): boolean {
  const ownTypes = [WorkflowError, ...outputs.map(({ type }) => type)];
  return subscriptions.some(({ typeByName }) => ownTypes.some(({ name }) => typeByName.has(name)));
}

import { type AgentDefinition, type Subscription, takesType } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import { describeHolders } from "../../board/holder.js";
import { hiddenFor, isVisible } from "../../board/visibility.js";
import type { DropReason, RunRecord } from "../../board/work.js";
import { type FilterRule, isOwn, ruleAgainst } from "../../match/accept.js";
import type { Waiting } from "../../match/waiting.js";
import type { StoreBackend } from "../../store/backend.js";
import { noSuchArtifact } from "../../store/store.js";
import type { Waits } from "../delivery/waits.js";

/** What became of one artifact at one agent. */
export interface Explanation {
  readonly agent: string;
  readonly outcome:
    | "ran"
    | "queued"
    | "waiting"
    | "failed"
    | "dropped"
    | "filtered"
    | "hidden"
    | "undelivered";
  /** The same in one line. */
  readonly message: string;
  readonly runId?: string;
  /**
   * For `"filtered"`. `"anchor"` means that the artifact descends from no anchor, and `"schedule"`
   * that the agent runs on a timer.
   */
  readonly rule?: FilterRule | "schedule";
  /** For `"dropped"`. */
  readonly reason?: DropReason;
  /** For `"waiting"`. */
  readonly waiting?: Waiting;
}

const DROPS: Record<DropReason, string> = {
  superseded: 'a later artifact took its place in the gate (surplus: "queue" keeps both)',
  expired: "the join's window closed before its partners came",
  skipped: "a component skipped it",
  cancelled: "its workflow was cancelled",
  removed: "the agent was removed",
  late: "it came after its anchor's group had ended",
  unreachable: "nothing could complete its group any more (see retention.unreachable)",
};

const RULES: Record<FilterRule | "schedule", string> = {
  "self-trigger": "it published the artifact itself (see preventSelfTrigger)",
  from: "the producer is not in its from list",
  tags: "the tags do not pass its tags filter",
  where: "its where predicate refused the payload",
  anchor: "it descends from no anchor that the agent took (the first type in consumes())",
  only: "only() found no artifact that passes its predicate",
  schedule: "it runs on a timer, and its consumes only filters what it reads",
};

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly waits: Waits;
}

/** Says what became of an artifact at each agent. */
export class Explainer {
  constructor(private readonly parts: Parts) {}

  /** Runs, drops and waits come from the board. Filters leave no record, so they are asked again. */
  async explain(artifactId: string): Promise<Explanation[]> {
    const { backend, registry } = this.parts;
    const [artifact] = await backend.artifacts({
      ids: [checkName(artifactId, "The artifact id of explain()")],
    });
    if (!artifact) throw noSuchArtifact(artifactId);
    const waits = await this.parts.waits.of({ artifactId });
    const [runs, drops] = await Promise.all([
      backend.runs({ artifactId }),
      backend.drops({ artifactId }),
    ]);
    const recorded = [
      ...runs.flatMap((run) => explainRun(run, registry.declares(run))),
      ...drops.map(({ agent, reason }) => dropped(agent, reason)),
      ...waits.map(explainWait),
    ];
    const passedOver = [...registry.agents.values()]
      .filter(({ subscriptions }) => subscriptions.some((each) => takesType(each, artifact.type)))
      .filter(({ name }) => !recorded.some(({ agent }) => agent === name));
    const order = [...registry.agents.keys()];
    const place = ({ agent }: Explanation) =>
      registry.agents.has(agent) ? order.indexOf(agent) : order.length;
    return [...recorded, ...passedOver.map((agent) => explainPass(agent, artifact))]
      .map((each) => ({ ...each, message: each.message.replace(/\s*[\r\n]\s*/g, " ") }))
      .sort((a, b) => place(a) - place(b));
  }
}

function explainRun(
  { id: runId, agent, status, error, outputs, attempts }: RunRecord,
  declared: boolean,
): Explanation[] {
  if (status === "waiting" || (status === "queued" && !declared)) return [];
  if (status === "cancelled")
    return [{ ...dropped(agent, error?.code === "removed" ? "removed" : "cancelled"), runId }];
  if (status === "queued") {
    const message = error
      ? `"${agent}" is being retried, after attempt ${attempts} failed: ${error.message}`
      : `"${agent}" is queued or running.`;
    return [{ agent, outcome: "queued", runId, message }];
  }
  if (status === "completed") {
    const message = `"${agent}" ran and published ${outputs.length} artifact${outputs.length === 1 ? "" : "s"}.`;
    return [{ agent, outcome: "ran", runId, message }];
  }
  return [{ agent, outcome: "failed", runId, message: `"${agent}" failed: ${error?.message}` }];
}

function dropped(agent: string, reason: DropReason): Explanation {
  return { agent, outcome: "dropped", reason, message: `"${agent}" dropped it: ${DROPS[reason]}.` };
}

function explainWait(waiting: Waiting): Explanation {
  const { agent, kind, lacks, until, unreadable } = waiting;
  if (unreadable)
    return {
      agent,
      outcome: "waiting",
      waiting,
      message: `"${agent}" cannot group it: ${unreadable}`,
    };
  const awaited = {
    gate: lacks.join(", "),
    join: lacks.join(", "),
    gather: `${lacks.join(", ")}${describeHolders(waiting.heldBy)}`,
    batch: "its batch to fill",
    embargo: "the embargo to end",
    deferred: "a component that deferred it",
    human: "a person's answer",
    stranded: "its agent and subscription to be declared again",
  }[kind];
  const end = until ? `, until ${until.toISOString()}` : "";
  const outlook = waiting.unreachable
    ? " The group is unreachable: nothing on the board can complete it, only a reply of the host."
    : "";
  const message = `"${agent}" waits for ${awaited}${end}.${outlook}`;
  return { agent, outcome: "waiting", waiting, message };
}

function explainPass(definition: AgentDefinition, artifact: StoredArtifact): Explanation {
  const agent = definition.name;
  // Under embargo not even a predicate gets to look.
  if (!isVisible(artifact, definition, Date.now())) {
    const yet = hiddenFor(artifact.visibility, definition) === Infinity ? "" : " yet";
    return {
      agent,
      outcome: "hidden",
      message: `"${agent}" may not see it${yet}: its visibility is ${JSON.stringify(artifact.visibility)}.`,
    };
  }
  try {
    const rule = ruleOf(definition, artifact);
    if (rule)
      return {
        agent,
        outcome: "filtered",
        rule,
        message: `"${agent}" passed over it: ${RULES[rule]}.`,
      };
  } catch (error) {
    return {
      agent,
      outcome: "undelivered",
      message: `"${agent}" did not get it, and its filter now throws: ${toError(error).message}`,
    };
  }
  const message = `"${agent}" would accept it now, but did not when it was published. flock.replay() delivers it.`;
  return { agent, outcome: "undelivered", message };
}

function ruleOf(agent: AgentDefinition, artifact: StoredArtifact): Explanation["rule"] {
  if (agent.schedule) return "schedule";
  if (isOwn(agent, artifact)) return "self-trigger";
  const rules = agent.subscriptions
    .map((each) => ruleAgainst(each, artifact) ?? ruleAfterFilters(each, artifact))
    .filter((rule) => rule !== "type");
  return rules.includes(undefined) ? undefined : rules[0];
}

/** Like a filter, `only` leaves no record of a group that it lets go. Nor does what descends from an anchor that was passed over. */
function ruleAfterFilters(
  { gather }: Subscription,
  { type }: StoredArtifact,
): FilterRule | undefined {
  if (gather && gather.anchor !== type) return "anchor";
  return gather?.wrappers.includes("only") ? "only" : undefined;
}

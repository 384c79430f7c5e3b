import type { ContextProvider, RunContext, VisibleBoard } from "../../agent/context.js";
import { type AgentDefinition, takesAnyType } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { type Artifact, type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { checkCount, checkOptions, invalidArgument, syncResult } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { type ArtifactFilter, type ArtifactQuery, toQuery } from "../../board/filter.js";
import type { Limits } from "../../board/limits.js";
import { measure } from "../../board/measure.js";
import { LoadedOrigin } from "../../board/origin.js";
import { readArtifact, readEntry } from "../../board/read.js";
import type { ConversationTurn } from "../../board/turn.js";
import { hiddenFor, isVisible } from "../../board/visibility.js";
import { ruleAgainst } from "../../match/accept.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import { ancestors } from "../../store/store.js";
import { copy } from "../../util/copy.js";
import type { Meter } from "../budget/meter.js";
import type { Spans } from "../spans/spans.js";
import type { Attempt } from "./attempt.js";
import { newestAncestors } from "./newest-ancestors.js";
import type { RunPlan } from "./plan.js";
import { traceWithin } from "./trace-within.js";
import { VisibleQueries } from "./visible-query.js";

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly limits: Limits;
  readonly meter: Meter;
  readonly spans: Spans;
}

/** Reads the board on behalf of an agent, under its visibility, its redaction and the limits on context. */
export class BoardReader {
  readonly #queries: VisibleQueries;

  constructor(private readonly parts: Parts) {
    this.#queries = new VisibleQueries(parts.backend);
  }

  /** Artifacts as the agent gets them: copied, migrated and redacted. */
  present(plan: RunPlan, artifacts: readonly StoredArtifact[]): Artifact[] {
    return redact(plan, this.parts.registry.read(artifacts));
  }

  /** The attempt's origin as its agent gets it, if the agent may see it and its payload can be read. */
  originOf({ origin, agent, plan }: Attempt): Artifact | undefined {
    const stored = origin instanceof LoadedOrigin ? origin.artifact : undefined;
    if (!stored || !isVisible(stored, agent, Date.now())) return undefined;
    const artifact = this.parts.registry.tryRead(stored);
    return artifact && redact(plan, [artifact])[0];
  }

  /** Answers a query as if the board held only what the agent may read. The result is oldest first. */
  async query(
    agent: AgentDefinition,
    query: ArtifactQuery,
    accepts = (artifact: StoredArtifact) => mayRead(agent, artifact),
  ): Promise<StoredArtifact[]> {
    const found = await this.#queries.find(agent, query, accepts);
    return query.newestFirst ? found.reverse() : found;
  }

  /** Asks the provider for a run's context. Its answer is not trusted: visibility is read from the board again. */
  async selectContext(
    attempt: Attempt,
    provider: ContextProvider,
    ctx: RunContext,
  ): Promise<Artifact[]> {
    const { inputs, locals } = ctx;
    const { backend, limits, meter, spans } = this.parts;
    const { job, agent, plan } = attempt;
    const chosen: readonly Artifact[] = await provider.select({
      agent: job.agent,
      correlationId: job.correlationId,
      inputs: copy(inputs),
      locals,
      get origin() {
        return ctx.origin;
      },
      board: this.#visibleBoard(attempt),
      limit: limits.contextArtifacts + inputs.length,
      redact: (artifact) => redact(plan, [artifact])[0] as Artifact,
      get signal() {
        return ctx.signal;
      },
      get log() {
        return ctx.log;
      },
      reserve: (call) => meter.reserve(attempt.root, call),
      trace: traceWithin(spans, attempt),
    });
    if (!Array.isArray(chosen) || chosen.some((artifact) => typeof artifact?.id !== "string")) {
      throw invalidArgument(
        `A context provider's select() must return artifacts, as board.query() does, not ${show(chosen)}.`,
      );
    }
    const payloads = new Map(chosen.map(({ id, payload }) => [id, payload]));
    for (const id of attempt.inputIds) payloads.delete(id);
    if (payloads.size === 0) return [];
    const readable = (await backend.artifacts({ ids: [...payloads.keys()] }))
      .filter((artifact) => mayRead(agent, artifact))
      .slice(-limits.contextArtifacts)
      .map((artifact) => toArtifact(artifact, copy(payloads.get(artifact.id))));
    const context = this.#newestThatFit(redact(plan, readable));
    attempt.recordRead(context);
    return context;
  }

  /**
   * The inputs of a timer's run: what its `consumes` accepts of all that arrived since the last
   * firing. An artifact under embargo is remembered, and arrives at the first firing after the embargo.
   */
  async arrivedSinceLastFiring(attempt: Attempt): Promise<Artifact[]> {
    const { agent, job, plan } = attempt;
    if (agent.subscriptions.length === 0) return [];
    const { backend, limits } = this.parts;
    const limit = limits.contextArtifacts;
    const timer = job.trigger.type === "timer" ? job.trigger : undefined;
    const { after, before } = timer ?? {};
    const types = agent.subscriptions.some(takesAnyType)
      ? undefined
      : agent.subscriptions.flatMap((each) => each.types.map(({ name }) => name));
    const key: StateKey = { scope: "agent", owner: agent.name, key: "embargoed" };

    const embargoed: string[] = [];
    const accepts = (artifact: StoredArtifact) => {
      if (isVisible(artifact, agent, Date.now())) return mayRead(agent, artifact);
      if (hiddenFor(artifact.visibility, agent) !== Infinity) embargoed.push(artifact.id);
      return false;
    };
    const ids = timer && ((await backend.state(key)) as string[] | undefined);
    const released = ids
      ? (await backend.artifacts({ ids, before: (after ?? 0) + 1 })).filter(accepts)
      : [];
    const query = { types, after, before, newestFirst: true, limit };
    const fresh = await this.query(agent, query, accepts);
    if (timer && (ids || embargoed.length > 0))
      attempt.writes = [{ ...key, apply: () => (embargoed.length > 0 ? embargoed : undefined) }];
    const arrived = [...fresh, ...released].slice(-limit).sort((a, b) => a.seq - b.seq);
    const inputs = this.#newestThatFit(this.present(plan, arrived));
    attempt.recordRead(inputs);
    return inputs;
  }

  #visibleBoard({ agent, job }: Attempt): VisibleBoard {
    const { backend, registry } = this.parts;
    const find = (filter: ArtifactFilter, newestFirst: boolean) =>
      this.query(agent, { ...toQuery(filter), newestFirst });
    return {
      query: (async (filter = {}) =>
        registry.read(await find(filter, false))) as VisibleBoard["query"],
      async latest(filter = {}, options = {}) {
        checkOptions(options, ["listUnreadable"], "latest()");
        const found = await find(filter, true);
        if (!options.listUnreadable) return registry.read(found);
        return found.map((each) =>
          readEntry(each, () => readArtifact(each, registry.types.get(each.type))),
        );
      },
      async lineage(options = {}) {
        checkOptions(options, ["depth", "limit"], "lineage()");
        const depth = checkCount(options.depth ?? Infinity, "depth", 0);
        const limit = checkCount(options.limit ?? Infinity, "limit", 0);
        const accepts = (artifact: StoredArtifact) => mayRead(agent, artifact);
        if (limit !== Infinity)
          return registry.read(
            await newestAncestors(backend, job.inputs, { depth, limit }, accepts),
          );
        return registry.read((await ancestors(backend, job.inputs, depth)).filter(accepts));
      },
    };
  }

  /** The newest artifacts that fit in `limits.contextBytes`. */
  #newestThatFit(artifacts: Artifact[]): Artifact[] {
    const { contextBytes, depth } = this.parts.limits;
    let room = contextBytes;
    const fits = ({ payload }: Artifact) => {
      const { problem, bytes } = measure(payload, { payloadBytes: room, depth });
      if (!problem) room -= bytes;
      return !problem;
    };
    return artifacts.toReversed().filter(fits).reverse();
  }
}

export function redact({ contextProvider }: RunPlan, artifacts: Artifact[]): Artifact[] {
  if (!contextProvider?.redact) return artifacts;
  const clean = <T>(value: T) => syncResult(contextProvider.redact?.(value), "redact") as T;
  return artifacts.map((artifact) => ({
    ...artifact,
    payload: clean(artifact.payload),
    ...(artifact.metadata && { metadata: clean(artifact.metadata) }),
  }));
}

/** Redacts a turn's artifacts, and all that its model said to tools and was told by them. */
export function redactTurn(plan: RunPlan, turn: ConversationTurn): ConversationTurn {
  const { contextProvider } = plan;
  if (!contextProvider?.redact) return turn;
  const clean = <T>(value: T) => syncResult(contextProvider.redact?.(value), "redact") as T;
  const rounds = turn.rounds.map(({ text, calls }) => ({
    text: text && String(clean(text)),
    calls: calls.map((call) => ({ ...call, input: clean(call.input), output: clean(call.output) })),
  }));
  const [inputs, outputs] = [redact(plan, [...turn.inputs]), redact(plan, [...turn.outputs])];
  return { ...turn, inputs, rounds, outputs };
}

/** Whether an agent may read an artifact: by its visibility and, for a scheduled agent, by its `consumes`. */
function mayRead(agent: AgentDefinition, artifact: StoredArtifact): boolean {
  if (!isVisible(artifact, agent, Date.now())) return false;
  if (!agent.schedule || agent.subscriptions.length === 0) return true;
  return agent.subscriptions.some(
    (subscription) => ruleAgainst(subscription, artifact) === undefined,
  );
}

import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { parseRequestId, type RequestEntry } from "../../store/journal.js";
import { copy } from "../../util/copy.js";
import { type StoredRun, selectRuns, type WorkFilter, withInputs } from "../commit/stored-runs.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { Origins } from "../origin/origins.js";
import { Attempt } from "../run/attempt.js";
import type { AttemptPolicy, AttemptRunner } from "../run/attempt-runner.js";
import type { BoardReader } from "../run/board-reader.js";
import { type CompletionParts, completionChange } from "../run/completion.js";
import type { RunPlans } from "../run/plan.js";
import { partlyAnsweredRuns } from "../steps/parking.js";
import { answerSchema, requireOutput } from "./answers.js";
import { shownInput } from "./shown-input.js";
import {
  answerStepRequest,
  type KeepEvents,
  noLongerOpen,
  noSuchRequest,
  openRequestsOf,
  type StepRequestParts,
} from "./step-requests.js";

/** A run that waits for a person. */
export interface HumanRequest {
  /** For `flock.respond()`. */
  readonly id: string;
  readonly agent: string;
  readonly correlationId: string;
  /** An input that cannot be read has no payload, and says why in `unreadable`. */
  readonly inputs: readonly Artifact[];
  /** The JSON Schema (draft 7) of the answer. If none can be made, it holds only a `$comment` that says why. */
  readonly schema: Record<string, unknown>;
  readonly askedAt: Date;
  readonly expiresAt: Date | undefined;
}

/** What `flock.requests()` lists: a {@link HumanRequest} for an agent's output, or for the approval of one tool call. */
export type OpenRequest = HumanRequest & {
  /** The run that waits. If `agent` was called by another agent, it is the caller's run. */
  readonly runId: string;
} & (
    | { readonly kind: "output"; readonly tool?: undefined }
    | {
        readonly kind: "approval";
        readonly tool: { readonly name: string; readonly input: unknown };
      }
  );

interface Parts extends CompletionParts, StepRequestParts {
  readonly lifecycle: Lifecycle;
  readonly origins: Origins;
  readonly plans: RunPlans;
  readonly runner: AttemptRunner;
  readonly boardReader: BoardReader;
  /** A promise to wait for while flock components initialise. */
  whenInitialized(): Promise<void> | undefined;
  duringRespond(respond: (keepEvents: KeepEvents) => Promise<Artifact[]>): Promise<Artifact[]>;
}

/** Lists the open requests to people, and takes their answers. */
export class Requests {
  /** An answer that fails commits nothing and is not retried, so its request stays open. */
  readonly #policy: AttemptPolicy = {
    changeFor: (attempt, product) => completionChange(this.parts, attempt, product, "waiting"),
    onFailure: () => undefined,
  };

  constructor(private readonly parts: Parts) {}

  async list(filter: WorkFilter): Promise<OpenRequest[]> {
    const runs = await this.#askingRuns(filter);
    const requests: OpenRequest[] = [];
    for (const run of runs.filter((each) => this.parts.registry.declares(each))) {
      if (requests.length >= (filter.limit ?? Infinity)) break;
      for (const request of await this.#requestsOf(run))
        if ([undefined, run.agent, request.agent].includes(filter.agent)) requests.push(request);
    }
    return requests.slice(0, filter.limit);
  }

  respond(id: string, output: unknown): Promise<Artifact[]> {
    return this.parts.duringRespond((keepEvents) => this.#respond(id, output, keepEvents));
  }

  /** The run of an `askHuman` agent is resumed here, with the answer in place of an engine's output, so that it passes all hooks and rules. */
  async #respond(id: string, output: unknown, keepEvents: KeepEvents): Promise<Artifact[]> {
    const { registry, backend, lifecycle, plans, runner } = this.parts;
    await lifecycle.open();
    if (parseRequestId(checkName(id, "The id of respond()"))) {
      await answerStepRequest(this.parts, id, output, keepEvents);
      return [];
    }
    await this.parts.whenInitialized();
    const [run] = await withInputs(backend, await backend.runs({ id }));
    // Each request of a parked run has an id of its own, so that an answer can never reach a later one.
    if (!run || run.record.requests) throw noSuchRequest(id);
    if (run.record.status !== "waiting") throw noLongerOpen(id);
    await keepEvents(run.correlationId);

    plans.checkTracing();
    const plan = plans.of(registry.require(run.agent));
    const attempt = new Attempt({ ...run, attempts: run.record.attempts - 1 }, plan);
    attempt.isResumed = true;
    this.parts.origins.expireLocals(attempt.origin);
    attempt.standIn = { evaluate: ({ validate }) => validate(requireOutput(plan.agent, output)) };
    const outcome = await runner.run(attempt, this.#policy);
    if (outcome.status === "succeeded")
      return (outcome.change?.artifacts ?? []).map((artifact) => toArtifact(artifact));
    if (outcome.status === "failed") throw outcome.thrown;
    throw lifecycle.isStopped ? lifecycle.stopSignal.reason : noLongerOpen(id);
  }

  /** The waiting runs that the filter selects, and the other runs that may hold a request that it selects. */
  async #askingRuns(filter: WorkFilter): Promise<StoredRun[]> {
    const { backend } = this.parts;
    const partlyAnswered = await partlyAnsweredRuns(backend);
    const waiting = await selectRuns(backend, "waiting", filter, "requests()");
    const { agent, correlationId } = filter;
    // The agent may have been called by another.
    const callers =
      agent === undefined
        ? []
        : await backend.runs({ statuses: ["waiting"], involving: correlationId, callee: agent });
    const woken = await Promise.all(partlyAnswered.map((id) => backend.runs({ id })));
    const known = new Set(waiting.map(({ id }) => id));
    const records = [...callers, ...woken.flat()].filter(
      ({ id, requests }) => requests && !known.has(id) && known.add(id),
    );
    if (records.length === 0) return waiting;
    const others = (await withInputs(backend, records)).filter((run) =>
      [run, ...run.inputs].some(
        (each) => each.correlationId === (correlationId ?? each.correlationId),
      ),
    );
    // Ids sort by the time at which their runs were queued.
    return [...waiting, ...others].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  async #requestsOf(run: StoredRun): Promise<OpenRequest[]> {
    const { registry, backend, plans, boardReader } = this.parts;
    const { id: runId, agent, correlationId, record } = run;
    const plan = plans.of(registry.require(agent));
    const asked: Omit<RequestEntry, "type" | "path">[] = record.requests
      ? await openRequestsOf(backend, record)
      : [
          {
            id: runId,
            question: { kind: "output", agent },
            askedAt: record.startedAt ?? 0,
            expiresAt: record.dueAt,
          },
        ];
    return asked.map(({ id, question, askedAt, expiresAt }) => ({
      id,
      runId,
      correlationId,
      ...copy(question),
      inputs:
        copy(question.inputs) ?? run.inputs.map((input) => shownInput(boardReader, plan, input)),
      schema: answerSchema(registry, question),
      askedAt: new Date(askedAt),
      expiresAt: expiresAt === undefined ? undefined : new Date(expiresAt),
    }));
  }
}

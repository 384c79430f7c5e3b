import { AgentRegistry } from "../agent/registry.js";
import type { StoredArtifact } from "../board/artifact.js";
import type { Usage } from "../board/usage.js";
import { createMcpPool } from "../engine/mcp/pool.js";
import { createModels } from "../engine/models.js";
import { createIds } from "../util/ids.js";
import { TimeSlice } from "../util/time-slice.js";
import { ClusterBudgets } from "./budget/cluster-budgets.js";
import { Meter } from "./budget/meter.js";
import { Committer } from "./commit/committer.js";
import { Router } from "./commit/router.js";
import { WriteRetries } from "./commit/write-retries.js";
import { Histories } from "./conversation/histories.js";
import { ClusterMember } from "./coordination/cluster/cluster-member.js";
import type { CoordinatedParts, Coordination } from "./coordination/coordination.js";
import { SingleProcess } from "./coordination/single-process.js";
import { StoreClaim } from "./coordination/store-claim.js";
import { Deliveries } from "./delivery/deliveries.js";
import { Exhaustion } from "./delivery/exhaustion.js";
import { FlockHooks } from "./delivery/flock-hooks.js";
import { MatchOutcomes } from "./delivery/match-outcomes.js";
import { TimedMatchers } from "./delivery/timed-matchers.js";
import { Waits } from "./delivery/waits.js";
import { ClusterStreams } from "./events/cluster-streams.js";
import { Events, type Subject } from "./events/events.js";
import { BoardListeners } from "./events/listen.js";
import { FlockControl } from "./flock-control.js";
import { CommitFollower } from "./follow-commit.js";
import { Activity } from "./lifecycle/activity.js";
import { DeadlockGuard } from "./lifecycle/deadlock-guard.js";
import { Lifecycle } from "./lifecycle/lifecycle.js";
import { Membership } from "./membership/membership.js";
import { Origins } from "./origin/origins.js";
import { RunScopes } from "./origin/run-scopes.js";
import { ParkedRuns } from "./people/parked-runs.js";
import { Requests } from "./people/requests.js";
import { BulkPublisher } from "./publish/publish-many.js";
import { Publisher } from "./publish/publisher.js";
import { Replayer } from "./publish/replay.js";
import { Sources } from "./publish/sources.js";
import { RunQueue } from "./queue/run-queue.js";
import { Suspects } from "./queue/suspects.js";
import { FailureLog } from "./report/failure-log.js";
import type { WaitingList } from "./report/report.js";
import { Reporter } from "./report/reporter.js";
import { Retention } from "./retention/retention.js";
import { ActiveAttempts } from "./run/active-attempts.js";
import { AgentHooks } from "./run/agent-hooks.js";
import { AttemptRunner } from "./run/attempt-runner.js";
import { AttemptSpans } from "./run/attempt-span.js";
import { BoardReader } from "./run/board-reader.js";
import { AgentCalls } from "./run/call.js";
import { CircuitBreaker } from "./run/circuit-breaker.js";
import type { ContextParts } from "./run/context.js";
import { ContextSteps } from "./run/context-steps.js";
import { EngineCaller } from "./run/engine-request.js";
import { Invoker } from "./run/invoke.js";
import { RunPlans } from "./run/plan.js";
import { Producer } from "./run/produce.js";
import { publishStep } from "./run/publish-step.js";
import { QueuedRuns } from "./run/queued-runs.js";
import type { Settings } from "./settings.js";
import { createHookCaller } from "./spans/hook-caller.js";
import { createPayloadRedactor } from "./spans/redact-payload.js";
import { Spans } from "./spans/spans.js";
import { Transcripts } from "./steps/transcripts.js";
import { Timers } from "./timers/timers.js";
import { Cancellations } from "./workflow/cancellations.js";
import { DeadLetters } from "./workflow/dead-letters.js";
import { Explainer } from "./workflow/explain.js";
import type { FollowOptions } from "./workflow/follow.js";
import { Followers } from "./workflow/followers.js";
import { PendingCalls } from "./workflow/pending-calls.js";
import { RunCalls } from "./workflow/run-call.js";
import { RunList } from "./workflow/run-list.js";
import { StatusReader } from "./workflow/status.js";

export type Runtime = ReturnType<typeof createRuntime>;

/**
 * Builds the parts of one flock, each after those it needs, and returns the ones that `Flock` calls.
 * Work goes round in a circle (a commit queues runs, and runs commit), so some parts call one that is
 * built later. They get a function for that, and none calls it while it is being built.
 */
export function createRuntime(settings: Settings) {
  const { limits, concurrency, contextProvider, maxAgeMs, maxArtifacts } = settings;
  const { backend } = settings.store;
  const { keepsTranscripts } = settings;

  // The calls to parts that are built further down.
  const leads = (agent: string): boolean => coordination.leads(agent);
  const queuedRuns = (): number => coordination.queuedRuns();
  const catchUp = (): Promise<void> | undefined => coordination.catchUp();
  const waitForMatching = (): Promise<void> => coordination.waitForMatching();
  const onCommitFailed = (
    agent: string,
    thrown: unknown,
    inputs: readonly StoredArtifact[],
  ): void => coordination.onCommitFailed(agent, thrown, inputs);
  const reportFailure = (name: string, thrown: unknown): void => reporter.fail(name, thrown);
  const listWaiting = async (limit: number): Promise<WaitingList> => {
    const { list, total } = await coordination.listWaiting(limit);
    return { list: await waits.withOutlooks(list), total };
  };
  const clearPlans = (): void => plans.clear();

  // What nearly everything else uses.
  const newId = createIds();
  const slice = new TimeSlice();
  const guard = new DeadlockGuard();
  const registry = new AgentRegistry(clearPlans);
  const events = new Events(settings.logger);
  const activeAttempts = new ActiveAttempts();
  const hasActiveAttempts = () => activeAttempts.size > 0;
  const activity: Activity = new Activity({
    onIdle: () => follower.onIdle(),
    onBackgroundError: reportFailure,
  });
  const lifecycle: Lifecycle = new Lifecycle({
    activity,
    hasActiveAttempts,
    recover: () => control.recover(),
    onRunsAllowed: () => queue.wake(),
  });
  const spans = new Spans({
    options: settings.tracing,
    warn: (message) => events.warnOnce(message),
    onToggle: clearPlans,
  });
  const callHook = createHookCaller(spans, guard);
  const redactPayload = createPayloadRedactor(registry, contextProvider);

  // Writing to the board.
  const flockHooks = new FlockHooks({
    callHook,
    events,
    activity,
    lifecycle,
    slice,
    reportFailure,
  });
  const router = new Router({
    registry,
    flockHooks,
    newId,
    isShared: backend.cluster !== undefined,
  });
  const writeRetries = new WriteRetries({ lifecycle, events });
  const committer = new Committer(activity, writeRetries);
  const retention =
    (maxAgeMs ?? maxArtifacts) === undefined
      ? undefined
      : new Retention({ backend, events, lifecycle, maxAgeMs, maxArtifacts });

  // Calls, reports and budgets.
  const origins = new Origins({ backend, registry, makeLocals: settings.makeLocals });
  const scopes = new RunScopes({ origins, isShared: backend.cluster !== undefined });
  const calls = new PendingCalls(events);
  const failureLog = new FailureLog(events);
  const reporter: Reporter = new Reporter({
    backend,
    events,
    failureLog,
    waitersFor: (subject) => calls.waitersFor(subject),
    runToIdle: (flush, signal) => control.runToIdle(flush, signal),
    prune: async () => retention?.catchUp(),
    listWaiting,
  });
  const reportUsage = (subject: Subject, usage: Usage) => {
    reporter.count({ usage });
    calls.countUsage(subject, usage);
  };
  const { cluster } = backend;
  const clusterBudgets =
    cluster &&
    new ClusterBudgets({
      store: cluster.budgets,
      logError: (what, thrown) => events.logError(what, thrown),
    });
  const clusterStreams = cluster && new ClusterStreams({ backend, cluster, events, limits, newId });
  const meter = new Meter({
    budget: settings.budget,
    prices: settings.prices,
    calls,
    clusterBudgets,
    reportUsage,
  });

  // From a delivery to a queued run.
  const outcomes: MatchOutcomes = new MatchOutcomes({
    backend,
    registry,
    committer,
    activity,
    flockHooks,
    router,
    newId,
    onCommitFailed,
    redeliver(delivery) {
      deliveries.deliver(delivery);
      calls.onDeliveryMoved(delivery);
    },
  });
  const exhaustion = new Exhaustion({
    backend,
    registry,
    unreachableMs: settings.unreachableMs,
    warnOnce: (message) => events.warnOnce(message),
    enqueue: (task) => flockHooks.enqueue(task),
    waitForCommits: () => committer.drained().then(catchUp),
    onError: (thrown) => events.logError("Reading the board's open work failed", thrown),
  });
  const matchers = new TimedMatchers({
    exhaustion,
    registry,
    outcomes,
    catchUp: () => catchUp()?.then(() => flockHooks.drained()),
  });
  const deliveries = new Deliveries({
    exhaustion,
    registry,
    router,
    flockHooks,
    matchers,
    outcomes,
    limits,
    leads,
    leavesToOthers: (artifact): boolean => coordination.leavesToOthers(artifact),
    onMoved: (delivery) => calls.onDeliveryMoved(delivery),
  });
  const waits: Waits = new Waits({
    exhaustion,
    backend,
    registry,
    deliveries,
    leads,
    isServedElsewhere: (agent) => coordination.isServedElsewhere(agent),
  });
  const timers = new Timers({ registry, lifecycle, activity, backend, committer, newId, leads });

  // One attempt.
  const models = createModels();
  const defaultEngine = settings.engine ?? models.engine(settings.model);
  const mcp = createMcpPool(settings.mcpServers);
  const plans = new RunPlans({ registry, spans, flockContextProvider: contextProvider });
  const boardReader = new BoardReader({ backend, registry, limits, meter, spans });
  const contextSteps = new ContextSteps({
    backend,
    committer,
    limits,
    keepsTranscripts,
    reportUsage,
    newId,
    onStepRecorded: (runId): Promise<void> => suspects.onStepRecorded(runId),
  });
  const context: ContextParts = {
    backend,
    registry,
    boardReader,
    events,
    limits,
    contextSteps,
    callAgent: (...call) => agentCalls.call(...call),
    publish: (...call) => publishStep({ agentHooks, contextSteps, router, newId }, ...call),
  };
  const agentHooks: AgentHooks = new AgentHooks({ callHook, events, context });
  const engineCaller = new EngineCaller({
    defaultEngine,
    mcp,
    meter,
    spans,
    boardReader,
    registry,
    contextSteps,
    limits,
    events,
    wantsPartials: (subject) => calls.wantsPartials(subject),
    callAsTool: (...call): Promise<unknown> => agentCalls.callAsTool(...call),
  });
  const histories = new Histories({ backend, registry });
  const producer = new Producer({
    histories,
    agentHooks,
    boardReader,
    engineCaller,
    guard,
    events,
    context,
    registry,
    limits,
    newId,
  });
  const attemptSpans = new AttemptSpans({ spans, producer, redactPayload });
  const breaker = new CircuitBreaker({ backend, maxAgentIterations: settings.maxAgentIterations });
  const runner = new AttemptRunner({
    scopes,
    origins,
    contextSteps,
    activeAttempts,
    breaker,
    meter,
    events,
    producer,
    attemptSpans,
    agentHooks,
    committer,
    reportUsage,
  });
  const agentCalls: AgentCalls = new AgentCalls({
    retries: failureLog.retries,
    registry,
    plans,
    runner,
    contextSteps,
    boardReader,
    limits,
    newId,
  });

  // The three that make attempts: the queue, invoke() and respond().
  const queue = new RunQueue({
    concurrency,
    lifecycle,
    activity,
    hasActiveAttempts,
    agents: registry.agents,
    onWorkerStart: () => plans.checkTracing(),
    execute: (job) => (job.isSuspect ? suspects.execute(job) : queued.execute(job)),
  });
  const whenInitialized = () => flockHooks.whenInitialized();
  const invoker = new Invoker({
    retries: failureLog.retries,
    whenInitialized,
    origins,
    plans,
    runner,
    events,
    lifecycle,
    activity,
    router,
    limits,
    newId,
  });
  const cancellations = new Cancellations({
    backend,
    registry,
    lifecycle,
    activity,
    committer,
    queue,
    activeAttempts,
    invoker,
    keepsTranscripts,
  });
  const queued: QueuedRuns = new QueuedRuns({
    origins,
    registry,
    plans,
    runner,
    committer,
    cancellations,
    router,
    newId,
    onCommitFailed,
  });
  const suspects: Suspects = new Suspects({
    backend,
    committer,
    lifecycle,
    router,
    newId,
    onCommitFailed,
    otherAttemptsEnded: (isExempt) =>
      activeAttempts.ended(activeAttempts.select(({ id }) => !isExempt(id))),
    currentRunIds: () => scopes.currentRunIds(),
    execute: (job) => queued.execute(job),
  });
  const followers = new Followers({
    backend,
    registry,
    events,
    lifecycle,
    limits,
    waits,
    flockHooks,
    clusterStreams,
    catchUp,
    waitForMatching,
  });
  const requests = new Requests({
    duringRespond: (respond) => followers.duringRespond(respond),
    whenInitialized,
    committer,
    limits,
    origins,
    registry,
    backend,
    lifecycle,
    plans,
    runner,
    boardReader,
    router,
    newId,
  });
  const parked = new ParkedRuns({ registry, backend, committer, activity, router, newId, leads });

  // Publishing.
  const publisher = new Publisher({
    origins,
    scopes,
    onPublishedByRun(subject, artifactId) {
      for (const call of calls.concernedWith(subject)) calls.link(call, artifactId);
    },
    registry,
    backend,
    router,
    committer,
    lifecycle,
    activity,
    spans,
    redactPayload,
    limits,
    newId,
    queuedRuns,
  });
  const waitForRoom = (limit: number): Promise<void> | undefined => coordination.waitForRoom(limit);
  const pacing = { lifecycle, committer, slice, concurrency, limits, queuedRuns, waitForRoom };
  const bulkPublisher = new BulkPublisher({ publisher, activity, pacing });
  const sources = new Sources({ registry, publisher, pacing, reportFailure });
  const replayer = new Replayer({ registry, backend, router, committer, pacing });

  // Whole workflows.
  const runCalls = new RunCalls({
    committer,
    activeAttempts,
    scopes,
    clusterStreams,
    failureLog,
    clusterBudgets,
    suspects,
    origins,
    backend,
    registry,
    publisher,
    calls,
    cancellations,
    waits,
    events,
    flockHooks,
    catchUp,
    waitForMatching,
  });
  const deadLetters = new DeadLetters({
    backend,
    keepsTranscripts,
    committer,
    lifecycle,
    waits,
    newId,
  });
  const transcripts = new Transcripts({ backend, keepsTranscripts });
  const statusReader = new StatusReader({
    backend,
    registry,
    lifecycle,
    waits,
    flockHooks,
    waitForMatching,
  });
  const runList: RunList = new RunList({ backend, runningIds: () => coordination.runningIds() });
  const explainer = new Explainer({ backend, registry, waits });

  // One process or many.
  const storeClaim = new StoreClaim(backend);
  const coordinated: CoordinatedParts = {
    activeAttempts,
    backend,
    storeClaim,
    registry,
    lifecycle,
    activity,
    events,
    committer,
    queue,
    deliveries,
    matchers,
    flockHooks,
    parked,
    waits,
    calls,
    reporter,
    cancellations,
    followCommit: (change) => follower.followCommit(change),
  };
  const coordination: Coordination =
    cluster && clusterBudgets && clusterStreams
      ? new ClusterMember({
          ...coordinated,
          cluster,
          timers,
          router,
          writeRetries,
          clusterBudgets,
          clusterStreams,
          slice,
          concurrency,
        })
      : new SingleProcess(coordinated);
  committer.connect(coordination);

  // The flock as a whole.
  const follower = new CommitFollower({
    origins,
    lifecycle,
    calls,
    reporter,
    activeAttempts,
    events,
    flockHooks,
    deliveries,
    parked,
    timers,
    retention,
    coordination,
  });
  const control = new FlockControl({
    suspects,
    origins,
    lifecycle,
    coordination,
    storeClaim,
    committer,
    events,
    flockHooks,
    agentHooks,
    queue,
    activeAttempts,
    deliveries,
    parked,
    timers,
    sources,
    calls,
    retention,
    mcp,
  });
  const membership = new Membership({
    registry,
    models,
    limits,
    mcpServers: Object.keys(settings.mcpServers),
    lifecycle,
    activity,
    events,
    deliveries,
    timers,
    agentHooks,
    activeAttempts,
    coordination,
  });
  const listeners = new BoardListeners({
    events,
    registry,
    lifecycle,
    limits,
    start: () => control.start(),
    explainStall: () =>
      reporter.explainStall(
        lifecycle.paused,
        activeAttempts.select().map(({ job }) => job.agent),
      ),
  });

  return {
    lifecycle,
    activity,
    guard,
    slice,
    control,
    membership,
    registry,
    publisher,
    bulkPublisher,
    sources,
    replayer,
    runCalls,
    follow: (correlationId: string, options: FollowOptions) =>
      followers.follow(correlationId, options),
    histories,
    invoker,
    requests,
    reporter,
    listeners,
    events,
    spans,
    meter,
    queue,
    cancellations,
    deadLetters,
    transcripts,
    statusReader,
    runList,
    explainer,
    listWaiting,
  };
}

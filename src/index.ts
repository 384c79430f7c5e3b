export type { AnyAgent } from "./agent/any-agent.js";
export type { Agent } from "./agent/builder.js";
export type { AgentComponent } from "./agent/component.js";
export type {
  AgentContext,
  ContextProvider,
  ContextRequest,
  RunContext,
  RunContextRequest,
  Trigger,
  VisibleBoard,
} from "./agent/context.js";
export type { ConversationOptions } from "./agent/conversation.js";
export type {
  AgentDescription,
  FlockDescription,
  SubscriptionDescription,
  TypeDescription,
  Warning,
} from "./agent/describe.js";
export type {
  BatchOptions,
  ConsumeOptions,
  JoinOptions,
  PublishesOptions,
  RetryOptions,
  ScheduleOptions,
} from "./agent/options.js";
export { all, type GatherOptions, only, optional, type Wrapper } from "./agent/wrappers.js";
export { AnyArtifact } from "./board/any-artifact.js";
export type { Artifact, ArtifactOf } from "./board/artifact.js";
export type { Duration } from "./board/duration.js";
export {
  BudgetError,
  CancelledError,
  CircuitBreakerError,
  type ErrorCode,
  FlockError,
  type FlockErrorOptions,
  TimeoutError,
  ValidationError,
  type ValidationIssue,
} from "./board/errors.js";
export type { ArtifactFilter } from "./board/filter.js";
export type { Limits } from "./board/limits.js";
export type { Memory } from "./board/memory.js";
export type { Locals, OriginContext } from "./board/origin.js";
export type { TagFilter } from "./board/tags.js";
export type { TranscriptEntry } from "./board/transcript.js";
export type { ConversationTurn, ToolRound } from "./board/turn.js";
export {
  type FlockType,
  type FlockTypeOptions,
  flockType,
  type InputOf,
  type PayloadOf,
} from "./board/type.js";
export type { TokenUsage, Usage } from "./board/usage.js";
export { type Identity, Visibility } from "./board/visibility.js";
export type { Drop, DropReason, StoredError } from "./board/work.js";
export { WorkflowError } from "./board/workflow-error.js";
export * from "./components/index.js";
export * from "./engine/index.js";
export { Flock, type FlockStats } from "./flock.js";
export type { Waiting } from "./match/waiting.js";
export * from "./routing/index.js";
export type { Budget } from "./runtime/budget/account.js";
export type { Price, Prices } from "./runtime/budget/prices.js";
export type { WorkFilter } from "./runtime/commit/stored-runs.js";
export type { HistoryOptions } from "./runtime/conversation/histories.js";
export type { FlockComponent, ScheduleDecision } from "./runtime/delivery/flock-component.js";
export type {
  FlockEvents,
  LogEvent,
  PartialEvent,
  RunEndEvent,
  RunEvent,
} from "./runtime/events/events.js";
export type { WaitOptions } from "./runtime/lifecycle/deadline.js";
export type { HumanRequest, OpenRequest } from "./runtime/people/requests.js";
export type { PublishAfterCommitOptions } from "./runtime/publish/after-commit.js";
export type { PublishOptions } from "./runtime/publish/envelope.js";
export type { PublishManyOptions } from "./runtime/publish/publish-many.js";
export type { SourceOptions } from "./runtime/publish/sources.js";
export { type Failure, type Report, RunsFailedError } from "./runtime/report/report.js";
export type { RunUntilIdleOptions } from "./runtime/report/reporter.js";
export type { RetentionOptions } from "./runtime/retention/retention.js";
export type { InvokeOptions } from "./runtime/run/invoke.js";
export type { FlockOptions } from "./runtime/settings.js";
export type { TracingOptions } from "./runtime/spans/spans.js";
export type { DeadLetter, RetryRunOptions } from "./runtime/workflow/dead-letters.js";
export type { Explanation } from "./runtime/workflow/explain.js";
export type { FollowOptions } from "./runtime/workflow/follow.js";
export type {
  RunOptions,
  RunResult,
  StreamEvent,
  StreamOptions,
  WorkflowEvent,
} from "./runtime/workflow/run-call.js";
export type { RunFilter, RunSummary } from "./runtime/workflow/run-list.js";
export type { WorkflowStatus } from "./runtime/workflow/status.js";
export type { SqlClient } from "./store/cluster.js";
export { MemoryStore } from "./store/memory/memory-store.js";
export { Store } from "./store/store.js";

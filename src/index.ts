export type { AnyAgent } from "./agent/any-agent.js";
export type { Agent } from "./agent/builder.js";
export type { AgentComponent } from "./agent/component.js";
export type {
  AgentContext,
  ContextProvider,
  ContextRequest,
  Memory,
  Trigger,
  VisibleBoard,
} from "./agent/context.js";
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
export type { TagFilter } from "./board/tags.js";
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
export type { WaitOptions } from "./runtime/deadline.js";
export type { DeadLetter, WorkFilter } from "./runtime/flow/dead-letters.js";
export type { PublishOptions } from "./runtime/flow/publish.js";
export type { PublishManyOptions } from "./runtime/flow/publish-many.js";
export type { HumanRequest } from "./runtime/flow/requests.js";
export type { RunOptions, RunResult, WorkflowEvent } from "./runtime/flow/run.js";
export type { SourceOptions } from "./runtime/flow/sources.js";
export type { WorkflowStatus } from "./runtime/flow/status.js";
export type { FlockComponent, ScheduleDecision } from "./runtime/intake/flock-component.js";
export type { FlockEvents, LogEvent, RunEndEvent, RunEvent } from "./runtime/observe/events.js";
export type { Explanation } from "./runtime/observe/explain.js";
export { type Failure, type Report, RunsFailedError } from "./runtime/observe/report.js";
export type { RunUntilIdleOptions } from "./runtime/observe/reporter.js";
export type { FlockOptions, RetentionOptions, TracingOptions } from "./runtime/options.js";
export type { Budget } from "./runtime/run/budget.js";
export type { InvokeOptions } from "./runtime/run/invoke.js";
export type { Price, Prices } from "./runtime/run/prices.js";
export { MemoryStore } from "./store/memory/memory-store.js";
export { Store } from "./store/store.js";

// What a browser bundle gets for "flock-agents": the declarations and errors that a page shares with its server.

export { AnyArtifact } from "./board/any-artifact.js";
export {
  BudgetError,
  CancelledError,
  CircuitBreakerError,
  FlockError,
  TimeoutError,
  ValidationError,
} from "./board/errors.js";
export { flockType } from "./board/type.js";
export { Visibility } from "./board/visibility.js";
export { WorkflowError } from "./board/workflow-error.js";
export { media } from "./engine/media.js";
export { choice } from "./routing/choice.js";

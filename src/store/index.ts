// What the author of a store needs. Applications need none of it.
export type { ArtifactExtras, OriginRef, StoredArtifact, Trail } from "../board/artifact.js";
export type { ArtifactQuery } from "../board/filter.js";
export type { Delivery, QueuedRun, RunRecord, RunStatus, StoredTrigger } from "../board/work.js";
export type { BoardRecord, PruneRule, RunQuery, StoreBackend, WorkQuery } from "./backend.js";
export type { Change, Refusal, StateKey, StateWrite } from "./change.js";

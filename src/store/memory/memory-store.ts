import { FlockError } from "../../board/errors.js";
import type { Delivery, Drop } from "../../board/work.js";
import type { StoreBackend, WorkQuery } from "../backend.js";
import { Store } from "../store.js";
import { MemoryBoard } from "./board.js";
import { firstPage, page } from "./page.js";
import { prune } from "./prune.js";

/** The default store: fast, indexed, and gone with the process. It can still be read after `close()`. */
export class MemoryStore extends Store {
  constructor() {
    super(memoryBackend());
  }
}

const deliveriesByArtifact = ({ artifact }: Delivery) => [artifact.id];
const deliveriesByWorkflow = ({ artifact }: Delivery) => [artifact.correlationId];
const dropsByArtifact = (drop: Drop) => drop.artifactId;
const dropsByWorkflow = (drop: Drop) => drop.correlationId;

function selects(
  query: WorkQuery,
  agent: string,
  artifactId: string,
  correlationId: string,
): boolean {
  return (
    (query.agent ?? agent) === agent &&
    (query.artifactId ?? artifactId) === artifactId &&
    (query.correlationId ?? correlationId) === correlationId
  );
}

function memoryBackend(): StoreBackend {
  let board = new MemoryBoard();
  let claimed = false;
  return {
    async claim() {
      if (claimed) {
        throw new FlockError(
          "store_locked",
          "Another flock runs agents on this MemoryStore. Close it first, or give each flock its own store.",
        );
      }
      claimed = true;
    },
    commit: (change) => board.commit(change),
    artifacts: async (query) => board.artifacts.select(query),
    count: async (query) => board.artifacts.count(query),
    runs: async (query) => board.runs.select(query),
    async deliveries(query) {
      const { artifactId, correlationId } = query;
      const rows = artifactId
        ? board.deliveries.find(deliveriesByArtifact, artifactId)
        : correlationId
          ? board.deliveries.find(deliveriesByWorkflow, correlationId)
          : board.deliveries.all();
      return firstPage(rows, query, ({ agent, artifact }) =>
        selects(query, agent, artifact.id, artifact.correlationId),
      );
    },
    async drops(query) {
      const { artifactId, correlationId } = query;
      const rows = artifactId
        ? board.drops.find(dropsByArtifact, artifactId)
        : correlationId
          ? board.drops.find(dropsByWorkflow, correlationId)
          : board.drops.rows;
      return page(rows, query, (drop) =>
        selects(query, drop.agent, drop.artifactId, drop.correlationId),
      );
    },
    state: async (key) => board.state.read(key),
    prunesByType: true,
    keepsOrigins: true,
    prune: async (rule) => prune(board, rule),
    async vacuum() {},
    async *dump() {
      yield* board.records();
    },
    async restore(records) {
      const restored = new MemoryBoard();
      for await (const record of records) restored.insert(record);
      if (!board.records().next().done)
        throw new FlockError("conflict", "Only an empty store can be restored into.");
      board = restored;
    },
    async close() {
      claimed = false;
    },
  };
}

import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import type { Change, StoreBackend } from "flock-agents/store";
import { test } from "vitest";
import type { StoredArtifact } from "../../src/board/artifact.js";
import { dumpOf } from "../../src/testing/store-contract/case.js";
import {
  artifact,
  delivery,
  drop,
  INCREMENT,
  queued,
  record,
} from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();
const STATUSES = ["queued", "waiting", "failed", "completed", "completed", "cancelled"] as const;

/** A change, picked by two numbers, that may or may not fit the board as it is. */
async function changeFor(
  board: StoreBackend,
  kind: number,
  n: number,
  time: number,
): Promise<Change> {
  const pick = <Item>(items: Item[], count: number) =>
    items.slice(n % (items.length || 1)).slice(0, count);
  const inputs: StoredArtifact[] = pick(await board.artifacts({}), n % 4);
  const correlationId = `w${n % 3}`;
  const extras = n % 3 === 0 ? { idempotencyKey: `${n % 4}` } : undefined;
  const artifacts = [artifact({ correlationId, createdAt: n, extras })];
  if (kind === 0)
    return { artifacts, state: [{ ...INCREMENT, scope: "workflow", owner: correlationId }] };
  if (kind === 1) return { queue: [queued(inputs)], drops: inputs.map((each) => drop(each)) };
  if (kind === 2) return { artifacts, open: inputs.slice(0, 1).map((each) => delivery(each)) };
  if (kind === 3) return { settle: pick(await board.deliveries({}), 2) };
  const [old = record(queued([]), "queued")] = pick(await board.runs({}), 1);
  const run = { ...old, status: STATUSES[n % 6] ?? "queued", endedAt: time };
  return { artifacts, run, from: n % 5 === 0 ? "failed" : "queued" };
}

test("after any commits and prunes, memory and SQLite hold the same board", async () => {
  const steps = fc.array(fc.tuple(fc.nat(6), fc.nat(59)), { minLength: 60, maxLength: 60 });
  await fc.assert(
    fc.asyncProperty(fc.noBias(steps), async (script) => {
      const [memory, sqlite] = [new MemoryStore().backend, sqliteStore(newPath()).backend];
      for (const [time, [kind, n]] of script.entries()) {
        if (kind === 6) {
          const rule = n % 2 ? { keep: n % 7 } : { before: n };
          deepStrictEqual(await sqlite.prune(rule), await memory.prune(rule));
        } else {
          const change = await changeFor(memory, kind, n, time);
          deepStrictEqual(
            await sqlite.commit(withOwnArtifacts(change)),
            await memory.commit(change),
          );
        }
      }
      deepStrictEqual(new Set(await dumpOf(sqlite)), new Set(await dumpOf(memory)));
      await sqlite.close();
    }),
    { seed: 5, numRuns: 25 },
  );
});

/** Each store numbers its own artifacts. */
function withOwnArtifacts(change: Change): Change {
  return { ...change, artifacts: change.artifacts?.map((each) => ({ ...each })) };
}

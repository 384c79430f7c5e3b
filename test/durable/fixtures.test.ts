import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { MemoryStore, Visibility } from "flock-agents";
import { expect, test, vi } from "vitest";
import { Done, declareAgents, EXOTIC, Exotic, Lap, Right, WRITTEN_AT } from "./fixtures/agents.js";
import { durableBoards, MINUTE } from "./lives.js";

const newBoard = durableBoards();

test.each(["v1.db", "v1.jsonl"])(
  "the unfinished work in %s is finished by today's code",
  async (name) => {
    vi.setSystemTime(WRITTEN_AT + 150 * MINUTE);
    const [board, fixture] = [newBoard(), join(import.meta.dirname, "fixtures", name)];
    const imported = name.endsWith(".jsonl") ? new MemoryStore() : undefined;
    if (imported) await imported.importJsonl(fixture);
    else copyFileSync(fixture, board.path);
    const flock = await board.restart(undefined, {
      maxAgentIterations: 4,
      ...(imported && { store: imported }),
    });
    declareAgents(flock, false);

    const exotic = await flock.publish(
      Exotic,
      {},
      { idempotencyKey: "exotic", visibility: Visibility.tenant("acme") },
    );
    expect(exotic.payload).toStrictEqual(EXOTIC);
    expect(exotic).toMatchObject({
      tags: ["sample"],
      metadata: { at: new Date(0) },
      visibility: { kind: "tenant", tenantId: "acme" },
      createdAt: new Date(WRITTEN_AT),
    });
    expect(await flock.store.backend.drops({})).toMatchObject([
      { agent: "gate", reason: "superseded" },
    ]);

    await flock.start();
    await flock.publish(Right, { n: 1 });
    for (const { id } of await flock.requests()) await flock.respond(id, { note: "answered" });
    for (const { runId } of await flock.deadLetters({ agent: "dead" })) await flock.retry(runId);
    const report = await flock.runUntilIdle({ throwOnError: false });

    const done = await flock.store.query({ type: Done });
    expect(done.map(({ producedBy, payload }) => `${producedBy}: ${payload.note}`).sort()).toEqual([
      "batch: 1,2",
      "dead: revived",
      "embargo: released",
      "gate: 2+1",
      "human: answered",
      "interrupted: resumed",
      "join: 1=1",
      "retry: attempt 2",
      "timer: ticks 0",
      "timer: ticks 0,1",
    ]);
    expect(report.failures).toMatchObject([{ agent: "loop", error: { code: "circuit_breaker" } }]);
    expect((await flock.store.getByType(Lap)).at(-1)).toEqual({ n: 4 });
    expect(report.waiting).toMatchObject([{ agent: "join", key: "2" }]);
    expect(board.logged.filter((line) => line.includes("no longer declared"))).toEqual([]);
  },
);

import { flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { bundle, startNode } from "../store/child.js";
import { scratchPaths } from "../store/scratch.js";
import { A, eventually, latch, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const source = new URL("../durable/programs/poison.ts", import.meta.url);
const program = await bundle(source, scratchPaths()("poison.mjs"));
const [Doc, Parsed] = ["Doc", "Parsed"].map((name) => flockType(name, z.number()));

test("a run that kills one worker after another becomes a dead letter", {
  timeout: 180_000,
}, async () => {
  await (await world.started((flock) => flock.agent("parse").consumes(Doc))).close();
  const host = await world.started(undefined, { postgres: { publishOnly: true } });
  await host.publishMany(
    Doc,
    Array.from({ length: 21 }, (_, n) => n),
  );
  let crashes = 0;
  const supervise = async () => {
    const { connectionString } = world.server;
    while (crashes < 11 && (await startNode(program, connectionString, world.schema).ended).signal)
      crashes++;
  };
  await Promise.all([supervise(), supervise()]);
  expect(crashes).toBeLessThanOrEqual(8);
  expect(await host.deadLetters()).toMatchObject([
    { inputs: [{ payload: 0 }], error: { code: "process_crashed" } },
  ]);
  expect(await host.store.count({ type: Parsed })).toBe(20);
});

test("runs() shows a run that another process executes as running", async () => {
  const { open, opened } = latch();
  await world.started((flock) =>
    flock
      .agent("worker")
      .consumes(A)
      .maxConcurrency(1)
      .handle(() => opened),
  );
  const host = world.flock(undefined, { postgres: { publishOnly: true } });
  await host.publishMany(A, [{ n: 1 }, { n: 2 }]);
  await eventually(async () =>
    expect((await host.runs()).map(({ status }) => status)).toEqual(["running", "queued"]),
  );
  open();
});

import { Flock, MemoryStore, Store } from "flock-agents";
import { storeContract } from "flock-agents/testing";
import { expect, test } from "vitest";
import { Done, Step, setup, Task } from "../control/setup.js";

/** A store written for release 0.1, which keeps only the fields that it knows. */
function releasedStore(keepsOrigins) {
  const { backend } = new MemoryStore();
  const commit = backend.commit.bind(backend);
  const withoutOrigin = ({ originId: _, ...run }) => run;
  backend.commit = (change) => {
    const artifacts = change.artifacts?.map(({ origin: _, ...artifact }) => artifact);
    const kept = (given) => artifacts?.find(({ id }) => id === given.id) ?? given;
    const refusal = commit({
      ...change,
      artifacts,
      open: change.open?.map((delivery) => ({ ...delivery, artifact: kept(delivery.artifact) })),
      queue: change.queue?.map(withoutOrigin),
      run: change.run && withoutOrigin(change.run),
    });
    for (const artifact of change.artifacts ?? []) artifact.seq = kept(artifact).seq;
    return refusal;
  };
  return new Store({ ...backend, keepsOrigins });
}

async function failedCases(keepsOrigins) {
  const failed = [];
  for (const { name, run } of storeContract({ create: () => releasedStore(keepsOrigins) }))
    await run().catch(() => failed.push(name));
  return failed;
}

test("a store that drops origins passes the contract, unless it claims to keep them", async () => {
  expect(await failedCases(undefined)).toEqual([]);
  expect(await failedCases(true)).toEqual(Array(2).fill(expect.stringContaining("origin")));
});

test("such a store refuses a locals function by name", () => {
  expect(() => new Flock({ store: releasedStore(), locals: () => ({}) })).toThrow(
    /locals function.*keepsOrigins/,
  );
});

test("on such a store a call has its locals until a person is asked, as on any other", async () => {
  const { flock } = setup({ store: releasedStore() });
  const seen = [];
  const note = (input, { locals }) => seen.push(locals.user) && input;
  flock.agent("first").consumes(Task).publishes(Step).handle(note);
  flock.agent("person").consumes(Step).publishes(Done).askHuman();
  flock
    .agent("last")
    .consumes(Done)
    .handle((done, ctx) => void note(done, ctx));
  await flock.run(Task, { n: 1 }, { locals: { user: "caller" } });
  await flock.respond((await flock.requests())[0].id, { n: 1 });
  await flock.runUntilIdle();
  expect(seen).toEqual(["caller", undefined]);
});

import { AnyArtifact, flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, eventually, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();

test("AnyArtifact hears types that only another process declares, of any version", async () => {
  const heard = [];
  await world.started((flock) =>
    flock
      .agent("pager")
      .consumes(AnyArtifact, { tags: ["urgent"] })
      .handle(({ type, payload }) => void heard.push([type, payload])),
  );
  const publisher = await world.started();
  const Note = flockType("Note", z.string(), { version: 3 });
  await publisher.publish(A, { n: 1 });
  await publisher.publish(A, { n: 2 }, { tags: ["urgent"] });
  await publisher.publish(Note, "fire", { tags: ["urgent"] });
  await eventually(() =>
    expect(heard.toSorted()).toEqual([
      ["A", { n: 2 }],
      ["Note", "fire"],
    ]),
  );
  expect(await publisher.runUntilIdle()).toMatchObject({ waiting: [] });
});

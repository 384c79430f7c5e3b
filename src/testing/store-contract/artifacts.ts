import { deepStrictEqual, ok, strictEqual } from "node:assert";
import { randomUUID } from "node:crypto";
import type { ArtifactQuery } from "../../board/filter.js";
import { type Cases, commit, finds } from "./case.js";
import { artifact, awkwardValues, fullArtifact } from "./samples.js";

export const artifactCases: Cases = {
  async "artifacts come back as they went in"(board) {
    const artifacts = [fullArtifact(), artifact()];
    await commit(board, { artifacts });
    deepStrictEqual(await board.artifacts({}), artifacts);
  },

  async "every kind of value survives as a payload"(board) {
    const values = awkwardValues();
    await commit(board, { artifacts: values.map((payload) => artifact({ payload })) });
    deepStrictEqual(
      (await board.artifacts({})).map(({ payload }) => payload),
      values,
    );
  },

  async "a commit gives its artifacts rising seq numbers, in place"(board) {
    const [a, b, c] = [artifact(), artifact(), artifact()];
    await commit(board, { artifacts: [a, b] }, { artifacts: [c] });
    ok(0 < a.seq && a.seq < b.seq && b.seq < c.seq);
  },

  async "artifacts are selected and counted by every condition"(board) {
    const a = artifact({ type: "A", createdAt: 30, tags: ["red"] });
    const b = artifact({ type: "B", createdAt: 10, producedBy: "x", correlationId: "other" });
    const c = artifact({ type: "A", createdAt: 20, producedBy: "y", tags: ["red", "blue"] });
    const d = artifact({ type: "a", createdAt: 20, producedBy: "x" });
    await commit(board, { artifacts: [a, b, c, d] });
    const selects = async (query: ArtifactQuery, ...expected: { id: string }[]) => {
      await finds(board.artifacts(query), ...expected);
      await finds(board.artifacts({ ...query, newestFirst: true }), ...expected.toReversed());
      await finds(board.artifacts({ ...query, offset: 1, limit: 1 }), ...expected.slice(1, 2));
      await finds(board.artifacts({ ...query, offset: 1 }), ...expected.slice(1));
      await finds(board.artifacts({ ...query, limit: 0 }));
      strictEqual(await board.count({ ...query, offset: 1, limit: 1 }), expected.length);
    };
    const red = (tags: readonly string[]) => tags.includes("red");
    await selects({}, a, b, c, d);
    await selects({ types: undefined, ids: undefined, since: undefined }, a, b, c, d);
    await selects({ ids: [d.id, a.id, d.id, "no such id"] }, a, d);
    await selects({ ids: [b.id] }, b);
    await selects({ types: ["A"] }, a, c);
    await selects({ types: ["B", "A", "B"] }, a, b, c);
    await selects({ producedBy: ["x"] }, b, d);
    await selects({ producedBy: ["y", "external"] }, a, c);
    await selects({ correlationId: "workflow" }, a, c, d);
    await selects({ tags: red }, a, c);
    await selects({ tags: (tags) => tags.length === 0 }, b, d);
    await selects({ since: 20 }, a, c, d);
    await selects({ until: 20 }, b);
    await selects({ after: a.seq, before: d.seq }, b, c);
    await selects({ ids: [a.id, b.id, c.id], types: ["A"], tags: red, until: 30 }, c);
    await selects({ correlationId: "workflow", types: ["A", "B"], after: a.seq }, c);
    for (const none of [{ ids: [] }, { types: [] }, { producedBy: [] }]) await selects(none);
    await selects({ types: ["' OR 1=1 --"] });
  },

  async "a tag test applies before offset and limit, across a long board"(board) {
    const artifacts = Array.from({ length: 2500 }, (_, index) =>
      artifact({ tags: index % 600 === 5 ? ["rare"] : [] }),
    );
    await commit(board, { artifacts });
    const tags = (given: readonly string[]) => given.includes("rare");
    const rare = artifacts.filter((each) => tags(each.tags));
    await finds(board.artifacts({ tags, offset: 2, limit: 2 }), ...rare.slice(2, 4));
    await finds(board.artifacts({ tags, newestFirst: true }), ...rare.toReversed());
    await finds(board.artifacts({ offset: 7, limit: 2200 }), ...artifacts.slice(7, 2207));
    strictEqual(await board.count({ tags }), rare.length);
  },

  async "a query takes more ids than SQL takes parameters"(board) {
    const [a, b] = [artifact(), artifact()];
    await commit(board, { artifacts: [a, b] });
    const ids = [b.id, ...Array.from({ length: 70_000 }, () => randomUUID()), a.id];
    await finds(board.artifacts({ ids }), a, b);
  },
};

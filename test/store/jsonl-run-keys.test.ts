import { MemoryStore } from "flock-agents";
import { expect, test } from "vitest";
import { everything } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();

test("an export keeps the key by which Postgres limits a queued run", async () => {
  const [source, copy, path] = [new MemoryStore(), new MemoryStore(), newPath("board.jsonl")];
  const change = everything();
  const queue = change.queue?.map((run) => ({ ...run, concurrencyKey: "q+Zl/0digest" }));
  await source.backend.commit({ ...change, queue });

  await source.exportJsonl(path);
  await copy.importJsonl(path);

  expect(await copy.backend.runs({ statuses: ["queued"] })).toMatchObject(
    Array(2).fill({ concurrencyKey: "q+Zl/0digest" }),
  );
});

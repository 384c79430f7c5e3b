import { sqliteStore } from "flock-agents/sqlite";
import { storeContract } from "flock-agents/testing";
import { test } from "vitest";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();
const paths = new Map<object, string>();

function open(path: string) {
  const store = sqliteStore(path);
  paths.set(store, path);
  return store;
}

const contract = storeContract({
  create: () => open(newPath()),
  reopen: (closed) => open(paths.get(closed) as string),
});
for (const { name, run } of contract) test(name, run);

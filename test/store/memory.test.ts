import { storeContract } from "flock-agents/testing";
import { test } from "vitest";
import { MemoryStore } from "../../src/store/memory/memory-store.js";

for (const { name, run } of storeContract({ create: () => new MemoryStore() })) test(name, run);

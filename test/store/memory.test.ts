import { MemoryStore } from "flock-agents";
import { storeContract } from "flock-agents/testing";
import { test } from "vitest";

for (const { name, run } of storeContract({ create: () => new MemoryStore() })) test(name, run);

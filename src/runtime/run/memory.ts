import { checkFunction, checkName, syncResult } from "../../board/check.js";
import type { Limits } from "../../board/limits.js";
import type { Memory } from "../../board/memory.js";
import { admit } from "../../board/parse.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { addEffects, applyWrites, MEMORY_PREFIX, type MemoryWrite } from "../steps/effects.js";
import type { StepScope } from "../steps/step-scope.js";

/** What `get` last worked out for a key: the stored value after `count` uncommitted writes. */
interface Reading {
  readonly stored: unknown;
  readonly count: number;
  readonly lastWrite: MemoryWrite | undefined;
  readonly value: unknown;
}

/** By a key's first uncommitted write, because `ctx.memory` is a new object at each use. */
const readings = new WeakMap<MemoryWrite, Reading>();

/** A memory whose writes go to the effects of the step that makes them, or else to those of its `ctx`. */
export function createMemory(
  { backend, limits }: { readonly backend: StoreBackend; readonly limits: Limits },
  scope: StateKey["scope"],
  owner: string,
  currentStep: () => StepScope,
): Memory {
  const keyOf = (name: string): StateKey => ({
    scope,
    owner,
    key: MEMORY_PREFIX + checkName(name, "A memory key"),
  });
  const own = <T>(name: string, value: T) =>
    admit(value, {
      code: "invalid_output",
      subject: `Invalid value for memory "${name}"`,
      limits,
    });
  const write = (added: MemoryWrite) => addEffects(currentStep().effects, { writes: [added] });
  return {
    async get<Value>(name: string) {
      const wanted = keyOf(name);
      const pending = currentStep().pendingWrites(wanted);
      const [first, count] = [pending[0], pending.length];
      const stored = await backend.state(wanted);
      if (!first) return copy(stored) as Value | undefined;
      // A run that writes and reads in turn must not repeat all its earlier writes at each read.
      const last = readings.get(first);
      const goesOn =
        last &&
        last.count <= count &&
        pending[last.count - 1] === last.lastWrite &&
        // Not imported, so that importing the library does not pay for loading all of node:util.
        process.getBuiltinModule("node:util").isDeepStrictEqual(stored, last.stored);
      const value = goesOn
        ? applyWrites(last.value, pending.slice(last.count, count))
        : applyWrites(stored, pending.slice(0, count));
      readings.set(first, { stored, count, lastWrite: pending[count - 1], value });
      return copy(value) as Value | undefined;
    },
    set: (name, value) => write({ ...keyOf(name), kind: "set", value: own(name, value) }),
    append: (name, item) => write({ ...keyOf(name), kind: "append", value: own(name, item) }),
    update<Value>(name: string, change: (current: Value | undefined) => Value | undefined) {
      checkFunction(change, "The second argument of memory.update()");
      const apply = (current: unknown) =>
        own(name, syncResult(change(copy(current) as Value), "memory.update()"));
      write({ ...keyOf(name), kind: "update", apply });
    },
  };
}

import { checkFunction, checkName, invalidArgument, syncResult } from "../../board/check.js";
import type { Limits } from "../../board/limits.js";
import type { Memory } from "../../board/memory.js";
import { admit } from "../../board/parse.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey, StateWrite } from "../../store/change.js";
import { copy } from "../../util/copy.js";

/** A memory whose writes go to `writes`, to be applied by the run's commit. */
export function createMemory(
  { backend, limits }: { readonly backend: StoreBackend; readonly limits: Limits },
  scope: StateKey["scope"],
  owner: string,
  writes: StateWrite[],
): Memory {
  const keyOf = (name: string): StateKey => ({
    scope,
    owner,
    key: `memory:${checkName(name, "A memory key")}`,
  });
  const own = <T>(name: string, value: T) =>
    admit(value, {
      code: "invalid_output",
      subject: `Invalid value for memory "${name}"`,
      limits,
    });
  const write = (name: string, apply: StateWrite["apply"]) =>
    void writes.push({ ...keyOf(name), apply });
  return {
    async get<Value>(name: string) {
      const wanted = keyOf(name);
      const pending = writes.filter((each) => each.scope === scope && each.key === wanted.key);
      return copy(
        pending.reduce((value, { apply }) => apply(value), await backend.state(wanted)),
      ) as Value | undefined;
    },
    set(name, value) {
      const kept = own(name, value);
      write(name, () => kept);
    },
    append(name, item) {
      const kept = own(name, item);
      write(name, (list = []) => {
        if (Array.isArray(list)) return [...list, kept];
        throw invalidArgument(
          `Memory "${name}" is not a list, so nothing can be appended. Use set(), or another key.`,
        );
      });
    },
    update<Value>(name: string, change: (current: Value | undefined) => Value | undefined) {
      checkFunction(change, "The second argument of memory.update()");
      write(name, (current) =>
        own(name, syncResult(change(copy(current) as Value), "memory.update()")),
      );
    },
  };
}

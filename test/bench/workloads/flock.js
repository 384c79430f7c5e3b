import { all, Flock, flockType } from "../../../dist/index.js";
import { CHAIN_LENGTH, itemSchema, merge, split, step, total } from "./shapes.js";
import { z } from "./zod.js";

const Item = itemSchema(z);
export const itemType = (name) => flockType(name, Item);

export const Input = itemType("Input");
export const Result = itemType("Result");
const [Left, Right, Part, Done] = ["Left", "Right", "Part", "Done"].map(itemType);
const between = Array.from({ length: CHAIN_LENGTH - 1 }, (_, index) => itemType(`Stage${index}`));
export const STAGES = [Input, ...between, Result];

/** Each declares the agents that lead from `Input` to `Result`. */
export const AGENTS = {
  chain(flock) {
    for (let index = 0; index < CHAIN_LENGTH; index++) {
      flock
        .agent(`step${index}`)
        .consumes(STAGES[index])
        .publishes(STAGES[index + 1])
        .handle(step);
    }
  },
  diamond(flock) {
    flock.agent("left").consumes(Input).publishes(Left).handle(step);
    flock.agent("right").consumes(Input).publishes(Right).handle(step);
    flock
      .agent("merge")
      .consumes(Left, Right)
      .publishes(Result)
      .handle(([left, right]) => merge(left, right));
  },
  "fan-out"(flock, size) {
    flock.agent("split").consumes(Input).publishes(Part, { fanOut: size }).handle(split);
    flock.agent("work").consumes(Part).publishes(Done).handle(step);
    flock.agent("total").consumes(Done, { batch: { size } }).publishes(Result).handle(total);
  },
  gather(flock, size) {
    flock.agent("split").consumes(Input).publishes(Part, { fanOut: size }).handle(split);
    flock.agent("work").consumes(Part).publishes(Done).handle(step);
    flock
      .agent("total")
      .consumes(Input, all(Done))
      .publishes(Result)
      .handle(([, parts]) => total(parts));
  },
};

export async function prepare(shape, size, { sqlite } = {}) {
  const store = sqlite && (await import("../../../dist/sqlite.js")).sqliteStore(sqlite);
  const flock = new Flock({ store });
  AGENTS[shape](flock, size);
  await flock.start();
  return {
    async run(inputs) {
      await flock.publishMany(Input, inputs);
      await flock.runUntilIdle();
      return flock.store.getByType(Result);
    },
    close: () => flock.close(),
  };
}

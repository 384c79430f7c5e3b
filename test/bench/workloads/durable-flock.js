import { Flock } from "../../../dist/index.js";
import { postgresStore } from "../../../dist/postgres.js";
import { RECORDED_STEPS } from "./durable-shapes.js";
import { AGENTS, Input, Result } from "./flock.js";
import { step } from "./shapes.js";

function declareRecorded(flock) {
  flock
    .agent("recorder")
    .consumes(Input)
    .publishes(Result)
    .handle(async (input, ctx) => {
      let item = input;
      for (let index = 0; index < RECORDED_STEPS; index++)
        item = await ctx.step(`step${index}`, () => step(item));
      return item;
    });
}

export async function prepare(shape, connectionString) {
  const flock = new Flock({ store: postgresStore({ connectionString }) });
  (shape === "recorded" ? declareRecorded : AGENTS[shape])(flock);
  await flock.start();
  return {
    run: async (input) => (await flock.run(Input, input)).get(Result)[0],
    close: () => flock.close(),
  };
}

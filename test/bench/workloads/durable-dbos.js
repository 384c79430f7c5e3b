// Workflows that are called directly, with no queue and no validation: DBOS at its lightest.
import { DBOS } from "@dbos-inc/dbos-sdk";
import { RECORDED_STEPS } from "./durable-shapes.js";
import { CHAIN_LENGTH, merge, step } from "./shapes.js";

const inARow = (length) => async (input) => {
  let item = input;
  for (let index = 0; index < length; index++)
    item = await DBOS.runStep(() => step(item), { name: `step${index}` });
  return item;
};

const WORKFLOWS = {
  chain: inARow(CHAIN_LENGTH),
  recorded: inARow(RECORDED_STEPS),
  async diamond(input) {
    // DBOS asks for allSettled, so that no step outlives its workflow.
    const [left, right] = await Promise.allSettled(
      ["left", "right"].map((name) => DBOS.runStep(() => step(input), { name })),
    );
    return DBOS.runStep(() => merge(left.value, right.value), { name: "merge" });
  },
};

export async function prepare(shape, systemDatabaseUrl) {
  const run = DBOS.registerWorkflow(WORKFLOWS[shape], { name: shape });
  // This release has no admin server.
  DBOS.setConfig({
    name: "bench",
    systemDatabaseUrl,
    enableOTLP: false,
    tracingEnabled: false,
    logLevel: "error",
  });
  await DBOS.launch();
  return { run: (input) => run(input), close: () => DBOS.shutdown() };
}

// Workflows on their own, with no storage and so no snapshots: Mastra at its lightest.
import { z } from "zod";
import { CHAIN_LENGTH, itemSchema, merge, SHAPES, split, step, total } from "./shapes.js";

process.env.MASTRA_TELEMETRY_DISABLED = "1";
const { createStep, createWorkflow } = await import("@mastra/core/workflows");

const Item = itemSchema(z);
const stepOf = (id, work, inputSchema = Item, outputSchema = Item) =>
  createStep({ id, inputSchema, outputSchema, execute: ({ inputData }) => work(inputData) });

const FLOWS = {
  chain(workflow) {
    let flow = workflow;
    for (let index = 0; index < CHAIN_LENGTH; index++)
      flow = flow.then(stepOf(`step${index}`, step));
    return flow;
  },
  diamond: (workflow) =>
    workflow
      .parallel([stepOf("left", step), stepOf("right", step)])
      .then(
        stepOf(
          "merge",
          ({ left, right }) => merge(left, right),
          z.object({ left: Item, right: Item }),
        ),
      ),
  "fan-out": (workflow, size) =>
    workflow
      .then(stepOf("split", split, Item, z.array(Item)))
      .foreach(stepOf("work", step), { concurrency: size })
      .then(stepOf("total", total, z.array(Item))),
};

export function prepare(shape, size) {
  const empty = createWorkflow({ id: shape, inputSchema: Item, outputSchema: Item });
  const workflow = FLOWS[SHAPES[shape].flow](empty, size).commit();
  const runOne = async (inputData) => {
    const outcome = await (await workflow.createRun()).start({ inputData });
    if (outcome.status !== "success") throw new Error("A run failed.", { cause: outcome.error });
    return outcome.result;
  };
  return { run: (inputs) => Promise.all(inputs.map(runOne)) };
}

// Plain channels with one zod parse a hop, and no checkpointer unless one is asked for.
import { Annotation, END, Send, START, StateGraph } from "@langchain/langgraph";
import { z } from "zod";
import { CHAIN_LENGTH, itemSchema, merge, SHAPES, split, step, total } from "./shapes.js";

// Any of these could switch on LangSmith tracing.
for (const name of Object.keys(process.env)) {
  if (/^LANG(SMITH|CHAIN)_/.test(name)) delete process.env[name];
}

const Item = itemSchema(z);
const node = (channel, work) => async (state) => ({ [channel]: Item.parse(await work(state)) });
const stepInto = (channel) => node(channel, ({ item }) => step(item));
const graphWith = (channels) =>
  new StateGraph(Annotation.Root({ item: Annotation(), ...channels }));

const GRAPHS = {
  chain() {
    const graph = graphWith({});
    let previous = START;
    for (let index = 0; index < CHAIN_LENGTH; index++) {
      graph.addNode(`step${index}`, stepInto("item")).addEdge(previous, `step${index}`);
      previous = `step${index}`;
    }
    return graph.addEdge(previous, END);
  },
  diamond: () =>
    graphWith({ left: Annotation(), right: Annotation() })
      .addNode("toLeft", stepInto("left"))
      .addNode("toRight", stepInto("right"))
      .addNode(
        "merge",
        node("item", ({ left, right }) => merge(left, right)),
      )
      .addEdge(START, "toLeft")
      .addEdge(START, "toRight")
      .addEdge(["toLeft", "toRight"], "merge")
      .addEdge("merge", END),
  "fan-out": () =>
    graphWith({
      parts: Annotation(),
      done: Annotation({ reducer: (all, more) => all.concat(more), default: () => [] }),
    })
      .addNode("split", async ({ item }) => ({
        parts: (await split(item)).map((part) => Item.parse(part)),
      }))
      .addNode("work", async ({ item }) => ({ done: [Item.parse(await step(item))] }))
      .addNode(
        "total",
        node("item", ({ done }) => total(done)),
      )
      .addEdge(START, "split")
      .addConditionalEdges("split", ({ parts }) => parts.map((item) => new Send("work", { item })))
      .addEdge("work", "total")
      .addEdge("total", END),
};

export async function prepare(shape, _size, { sqlite } = {}) {
  const checkpointer =
    sqlite &&
    (await import("@langchain/langgraph-checkpoint-sqlite")).SqliteSaver.fromConnString(sqlite);
  const graph = GRAPHS[SHAPES[shape].flow]().compile({ checkpointer });
  // A first read creates the tables, which is not part of a step's cost.
  await checkpointer?.getTuple({ configurable: { thread_id: "none" } });
  const runOne = async (input) => {
    const config = checkpointer && { configurable: { thread_id: String(input.id) } };
    return (await graph.invoke({ item: Item.parse(input) }, config)).item;
  };
  return {
    run: (inputs) => Promise.all(inputs.map(runOne)),
    close: () => checkpointer?.db.close(),
  };
}

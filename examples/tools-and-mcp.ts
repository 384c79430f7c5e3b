// A model with one tool of our own and one from an MCP server, which starts on first use.
import { createRequire } from "node:module";
import { type Engine, Flock, flockType, tool } from "flock-agents";
import { z } from "zod";
import { modelOrFake } from "./model.js";

const Question = flockType("Question", z.object({ text: z.string() }));
const Answer = flockType("Answer", z.object({ text: z.string() }));

const stock = tool({
  name: "stock",
  description: "How many umbrellas a warehouse holds.",
  input: z.object({ warehouse: z.enum(["north", "south"]) }),
  execute: ({ warehouse }) => ({ north: 120, south: 45 })[warehouse],
});

/** With no key, this makes the calls that a model would. */
const standIn: Engine = {
  async evaluate({ tools, agent, signal }) {
    const call = (name: string, input: unknown) =>
      tools.find((each) => each.name.endsWith(name))?.execute(input, { agent: agent.name, signal });
    const [a, b] = [
      await call("stock", { warehouse: "north" }),
      await call("stock", { warehouse: "south" }),
    ];
    return { text: JSON.stringify(await call("get-sum", { a, b })) };
  },
};

const { model } = modelOrFake();
const server = createRequire(import.meta.url).resolve(
  "@modelcontextprotocol/server-everything/dist/index.js",
);
const flock = new Flock({
  ...(model ? { model } : { engine: standIn }),
  mcpServers: { maths: { command: process.execPath, args: [server, "stdio"] } },
});
flock
  .agent("clerk")
  .consumes(Question)
  .publishes(Answer)
  .withTools(stock)
  .withMcps({ maths: ["get-sum"] });

try {
  const result = await flock.run(Question, { text: "How many umbrellas do we hold in all?" });
  console.log(result.get(Answer)[0]?.text);
} finally {
  await flock.close();
}

import { flockType, Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { Bugs, Code, openFlock, Review, Risks, reviewFlock } from "./boards.js";

const nothing = () => undefined;
const codes = (flock) => flock.describe().warnings.map(({ code, agents }) => `${code} ${agents}`);

test("gives the graph and each gate's source, as plain JSON", () => {
  const description = reviewFlock().describe();
  expect(description.agents).toMatchObject([
    { name: "bugs", runsOn: "handler", publishes: [{ type: "Bugs" }] },
    { name: "risks", runsOn: "engine" },
    { consumes: [{ types: ["Bugs", "Risks"], pair: "source", sources: ["Code"] }] },
  ]);
  expect(description.types.find(({ name }) => name === "Code").schema.required).toEqual(["path"]);
  expect(description.warnings).toEqual([]);
  expect(JSON.parse(JSON.stringify(description))).toEqual(description);
});

test("says how a gate really pairs, and what runs each agent", () => {
  const flock = openFlock({ model: "openai/gpt-4.1" });
  flock.agent("gate").consumes(Bugs, Risks).publishes(Review);
  flock
    .agent("join")
    .consumes(Bugs, Risks, { join: { by: ({ found }) => found[0], within: "5m" } })
    .publishes(Review)
    .model("anthropic/claude-haiku-4-5");
  flock
    .agent("person")
    .consumes(Code, { batch: { timeout: "1s" } })
    .publishes(Review)
    .askHuman();
  expect(flock.describe().agents).toMatchObject([
    { runsOn: "model", model: "openai/gpt-4.1", consumes: [{ pair: "arrival", sources: [] }] },
    { model: "anthropic/claude-haiku-4-5", consumes: [{ pair: "key", within: { ms: 300_000 } }] },
    { runsOn: "human", consumes: [{ batch: { timeoutMs: 1000 } }] },
  ]);
});

test("describes a type that JSON Schema cannot", () => {
  const flock = openFlock();
  const Odd = flockType("Odd", z.object({ n: z.bigint().default(1n) }));
  flock.agent("odd").consumes(Odd).handle(nothing);
  expect(JSON.stringify(flock.describe().types)).toContain('"name":"Odd"');
});

test("warns of a cycle, unless a from list breaks it", () => {
  const loop = (options) => {
    const flock = openFlock();
    flock.agent("writer").consumes(Review, options).publishes(Code);
    flock.agent("critic").consumes(Code).publishes(Review);
    return flock.describe().warnings;
  };
  const [warning, ...others] = loop({});
  expect([warning.code, warning.agents.toSorted(), others]).toEqual([
    "cycle",
    ["critic", "writer"],
    [],
  ]);
  expect(loop({ from: ["external"] })).toEqual([]);
});

test("warns of a gate that visibility makes impossible", () => {
  const flock = openFlock();
  const visibility = Visibility.labelled(["security"]);
  flock.agent("risks").consumes(Code).publishes(Risks, { visibility });
  flock.agent("outsider").consumes(Bugs, Risks).consumes(Code, Risks).handle(nothing);
  flock
    .agent("insider")
    .identity({ labels: ["security"] })
    .consumes(Bugs, Risks)
    .handle(nothing);
  flock
    .agent("hosted")
    .consumes(Bugs, Risks, { from: ["external"] })
    .handle(nothing);
  expect(codes(flock)).toEqual(["hidden_input outsider"]);
});

test("a public producer helps only those who take from it", () => {
  const flock = openFlock();
  flock
    .agent("secret")
    .consumes(Code)
    .publishes(Risks, { visibility: Visibility.tenant("a") });
  flock.agent("open").consumes(Code).publishes(Risks);
  flock.agent("any").consumes(Risks).handle(nothing);
  flock
    .agent("narrow")
    .consumes(Risks, { from: ["secret"] })
    .handle(nothing);
  expect(codes(flock)).toEqual(["hidden_input narrow"]);
});

test("warns of batches that can stall, and of unfinished agents", () => {
  const flock = openFlock();
  flock
    .agent("stalls")
    .consumes(Code, { batch: { size: 5 } })
    .handle(nothing);
  flock
    .agent("single")
    .consumes(Code, { batch: { size: 1 } })
    .handle(nothing);
  flock
    .agent("timed")
    .consumes(Code, { batch: { size: 5, timeout: "1s" } })
    .handle(nothing);
  flock.agent("idle").publishes(Review);
  flock.agent("mute").consumes(Code);
  flock
    .agent("typo")
    .consumes(Code, { from: ["stals"] })
    .handle(nothing);
  expect(codes(flock)).toEqual([
    "size_only_batch stalls",
    "no_trigger idle",
    "no_output mute",
    "unknown_producer typo",
  ]);
});

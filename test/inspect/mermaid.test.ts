import { flockType } from "flock-agents";
import { toMermaid } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { Bugs, Code, NASTY, openFlock, Review, reviewFlock } from "./boards.js";

test("draws agents, types and a gate with its source", () => {
  expect(toMermaid(reviewFlock())).toBe(`flowchart LR
  t0(["Code"])
  t1(["Bugs"])
  t2(["Risks"])
  t3(["Review"])
  a0["bugs"]
  t0 --> a0
  a0 --> t1
  a1["risks"]
  t0 --> a1
  a1 --> t2
  a2["reviewer"]
  t1 ==>|"AND per Code"| a2
  t2 ==>|"AND per Code"| a2
  a2 --> t3
`);
});

test("labels fan-out, counts, batches and timers", () => {
  const flock = openFlock();
  flock
    .agent("bug-finder")
    .consumes(Code)
    .publishes(Bugs, { fanOut: { min: 2, max: 5 } });
  flock
    .agent("pairs")
    .consumes(Bugs, Bugs, { batch: { size: 3, timeout: "2s" } })
    .publishes(Review);
  flock
    .agent("digest")
    .schedule({ every: "1h" })
    .consumes(Review)
    .handle(() => undefined);
  const text = toMermaid(flock);
  expect(text).toContain('a0["bug-finder"]');
  expect(text).toContain('a0 -->|"×2–5"| t1');
  expect(text).toContain('t1 ==>|"×2, AND per Code, batch of 3 or 2 s"| a1');
  expect(text).toMatch(/a2\["digest<br>every.*"\]\n {2}t2 -\.-> a2/);
});

test("names stay text", () => {
  const flock = openFlock();
  flock.agent(NASTY).consumes(flockType(NASTY, z.object({})));
  const [, type, agent, edge, end] = toMermaid(flock).split("\n");
  expect([edge, end]).toEqual(["  t0 --> a0", ""]);
  for (const line of [type, agent]) {
    const [, label] = /^ {2}\w+\(?\["([\w #;/.]*)"\]\)?$/.exec(line);
    expect(label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code))).toBe(NASTY);
  }
});

test("a name cannot turn the chart", () => {
  const flock = openFlock();
  flock.agent("direction TB").consumes(Code);
  expect(toMermaid(flock)).toContain('a0["direction#32;TB"]');
});

test("refuses what is no flock", () => {
  expect(() => toMermaid(openFlock().store)).toThrow(/toMermaid\(\) takes a Flock/);
});

import { all, type Flock, type FlockOptions } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe } from "vitest";
import { items, newFlock, numbered, numbers } from "../core/fixtures.js";
import { scratchPaths } from "../store/scratch.js";

export const Topic = numbered("Topic");
export const Question = numbered("Question");
export const Finding = numbered("Finding");
export const Essay = numbered("Essay");
export const Note = numbered("Note");

export const ANY_NUMBER = { fanOut: { min: 0, max: 10_000 } };

/** Like `numbers`, for inputs that may hold `undefined` or a `WorkflowError`, which gives its agent. */
export const plain = (input: unknown): unknown =>
  Array.isArray(input) ? input.map(plain) : input && (numbers(input) ?? Object(input).agent);

/** Topic n gives the Questions 0 to n - 1, and `research` makes a Finding of each. */
export function declareResearch(
  flock: Flock,
  research: (question: { n: number }) => unknown = (question) => question,
) {
  flock
    .agent("planner")
    .consumes(Topic)
    .publishes(Question, ANY_NUMBER)
    .handle(({ n }) => items(n));
  return flock
    .agent("researcher")
    .consumes(Question)
    .publishes(Finding)
    .handle(research as never);
}

/** Gives an agent a handler that publishes nothing, and returns the list its inputs go to. */
export function inputsOf(agent: { handle(handler: (input: unknown) => undefined): unknown }) {
  const inputs: unknown[] = [];
  agent.handle((input) => void inputs.push(plain(input)));
  return inputs;
}

export const declareWriter = (flock: Flock) =>
  inputsOf(flock.agent("writer").consumes(Topic, all(Finding)));

/** Declares tests for a flock in memory, one on SQLite, and one whose deliveries pass a slow hook. */
export function onEachBoard(tests: (start: (options?: FlockOptions) => Flock) => void) {
  describe("in memory", () => tests(newFlock));
  describe("on SQLite", () => {
    const newPath = scratchPaths();
    tests((options) => newFlock({ store: sqliteStore(newPath()), ...options }));
  });
  describe("with a scheduling hook", () =>
    tests((options) => {
      const flock = newFlock(options);
      flock.addComponent({ onBeforeSchedule: () => new Promise((go) => setImmediate(go)) });
      return flock;
    }));
}

import { Flock, type FlockOptions, flockType, type LogEvent } from "flock-agents";
import { onTestFinished, vi } from "vitest";
import { z } from "zod";

/** A type whose payload is one number, for tests about routing. */
export const numbered = <const Name extends string>(name: Name) =>
  flockType(name, z.object({ n: z.number() }));

export const A = numbered("A");
export const B = numbered("B");
export const C = numbered("C");
export const D = numbered("D");

export const range = (length: number) => Array.from({ length }, (_, n) => n);

/** The payloads `{ n: 0 }` to `{ n: length - 1 }`. */
export const items = (length: number) => range(length).map((n) => ({ n }));

/** A flock that keeps its log to itself, and is closed when the test ends. */
export function newFlock(options: FlockOptions = {}) {
  const logs: Pick<LogEvent, "level" | "message">[] = [];
  const keep = (level: LogEvent["level"]) => (message: string) => logs.push({ level, message });
  const logger = { debug() {}, info() {}, warn: keep("warn"), error: keep("error") };
  const flock = new Flock({ logger, ...options });
  onTestFinished(() => {
    vi.useRealTimers();
    return flock.close({ grace: 0 });
  });
  return Object.assign(flock, { logs });
}

/** Gives an agent a handler that publishes nothing, and returns the list its inputs go to. */
export function record(agent: { handle(handler: (input: unknown) => undefined): unknown }) {
  const inputs: unknown[] = [];
  agent.handle((input) => void inputs.push(input));
  return inputs;
}

/** The numbers of payloads, in the shape they came in: `[{ n: 1 }, { n: 2 }]` gives `[1, 2]`. */
export const numbers = (input: unknown): unknown =>
  Array.isArray(input) ? input.map(numbers) : (input as { n: number }).n;

/** A promise that the test resolves. */
export function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** Every call waits until `count` calls are waiting. */
export function barrier(count: number) {
  const { open, opened } = latch();
  let arrived = 0;
  return () => {
    if (++arrived === count) open();
    return opened;
  };
}

const { setImmediate: onNextTurn } = globalThis;

/** Lets the event loop turn, under fake timers too. */
export async function turns(count = 3) {
  for (let left = count; left > 0; left--) await new Promise((resolve) => onNextTurn(resolve));
}

export const fail = (message = "broken"): never => {
  throw new Error(message);
};

/** What a promise rejects with. */
export const rejection = (promise: Promise<unknown>) =>
  promise.then(
    () => fail("The promise was expected to reject."),
    (error) => error,
  );

/** Whether a promise is still open after the event loop has turned. */
export async function isPending(promise: Promise<unknown>) {
  const settled = () => false;
  return Promise.race([promise.then(settled, settled), turns().then(() => true)]);
}

import { z } from "zod";
import { checkOptions, invalidArgument } from "../../board/check.js";
import { show, ValidationError } from "../../board/errors.js";
import { issuesOf } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import type { Engine, EngineRequest } from "../../engine/engine.js";
import { readSchema } from "../../engine/schema/read.js";
import type { Shape } from "../../engine/schema/shape.js";
import { fingerprint } from "../fingerprint.js";
import { Inventor } from "./invent.js";
import { Random } from "./random.js";

/** Options of {@link fakeEngine}. */
export interface FakeEngineOptions {
  /** The same seed, agent and input give the same output. Default 0. */
  seed?: number | string;
}

const DRAWS = 1000;
const shapes = new WeakMap<FlockType, Shape>();

/**
 * An engine that makes up data which fits the agent's output schemas. It calls no model and its
 * output means nothing: free text reads `"fake summary 42"`. It is for testing how agents are
 * wired. It meets the schema's bounds, formats and patterns, and the `fanOut` count. To meet a
 * refinement it draws again up to 1,000 times, and then fails.
 *
 * @example
 * const flock = new Flock({ engine: fakeEngine({ seed: 1 }) });
 */
export function fakeEngine(options: FakeEngineOptions = {}): Engine {
  checkOptions(options, ["seed"], "fakeEngine()");
  const { seed = 0 } = options;
  if (typeof seed !== "number" && typeof seed !== "string") {
    throw invalidArgument(`fakeEngine(): seed must be a number or a string, not ${show(seed)}.`);
  }
  return {
    async evaluate(request) {
      const { agent, inputs, candidate } = request;
      const base = fingerprint([seed, agent.name, inputs.map(({ payload }) => payload), candidate]);
      try {
        return await request.validate(await makeOutput(request, base, firstDraw));
      } catch (error) {
        if (!(error instanceof ValidationError)) throw error;
        return request.validate(await makeOutput(request, base, drawUntilValid));
      }
    },
  };
}

type Draw = (type: FlockType, inventor: Inventor) => unknown;

async function makeOutput({ agent }: EngineRequest, seed: string, draw: Draw): Promise<unknown> {
  const outputs = await Promise.all(
    agent.outputs.map(({ type, fanOut }, position) => {
      const make = (index: number) => draw(type, new Inventor(`${seed}/${position}/${index}`));
      if (!fanOut) return make(0);
      const least = Math.min(Math.max(fanOut.min, 1), fanOut.max);
      const length = new Random(seed + position).between(least, Math.min(fanOut.max, least + 4));
      return Promise.all(Array.from({ length }, (_, index) => make(index)));
    }),
  );
  return outputs.length > 1 ? outputs : outputs[0];
}

function firstDraw(type: FlockType, inventor: Inventor): unknown {
  const shape = shapes.get(type) ?? readSchema(type.schema, type.name);
  shapes.set(type, shape);
  return inventor.invent(shape);
}

/** A refinement is opaque, so the fields that fail one are drawn again until they pass. */
async function drawUntilValid(type: FlockType, inventor: Inventor): Promise<unknown> {
  for (let draws = 1; ; draws++) {
    const value = firstDraw(type, inventor);
    const { error } = await z.safeParseAsync(type.schema, value);
    if (!error) return value;
    if (draws === DRAWS) {
      const subject = `fakeEngine() could not make up a valid ${type.name} (use scriptedEngine() for this agent)`;
      throw new ValidationError("invalid_output", subject, issuesOf(error), { retryable: false });
    }
    for (const { path } of error.issues) inventor.redraw(path);
  }
}

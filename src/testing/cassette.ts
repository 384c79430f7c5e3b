import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { checkOneOf, checkOptions, checkPath, invalidArgument } from "../board/check.js";
import { FlockError, show } from "../board/errors.js";
import type { FlockType } from "../board/type.js";
import { type Engine, type EngineRequest, ValidatedOutput } from "../engine/engine.js";
import { Redactor, secretVariables } from "../engine/redact.js";
import { PLAIN } from "../engine/schema/dialects.js";
import { readParsedSchema, readSchema } from "../engine/schema/read.js";
import type { Shape } from "../engine/schema/shape.js";
import { writeSchema } from "../engine/schema/write.js";
import { onAbort } from "../util/abort.js";
import { copy } from "../util/copy.js";
import {
  addToCassette,
  outputOf,
  type Recording,
  readCassette,
  toRecording,
} from "./cassette-file.js";
import { fingerprint } from "./fingerprint.js";

/** Options of {@link cassette}. */
export interface CassetteOptions {
  /**
   * `"auto"`, the default, replays what the file has and records the rest. `"replay"` never calls
   * the engine, which suits CI. `"record"` asks the engine afresh.
   */
  mode?: "auto" | "replay" | "record";
}

/**
 * Records an engine's outputs in a JSON file, and replays them from then on, offline and without a
 * key. The file holds outputs and digests of their requests: no prompt, input or header. In a
 * conversation, the earlier messages and replies are part of the request.
 *
 * A recording is found by the agent's name, description, instructions, output schemas and tools,
 * and by the payloads of its input, its context and any earlier turns. Ids, times, order, the
 * values of defaults and the model play no part. Equal requests get the same answer, also on a
 * retry, but each voter of a `vote` has its own. Failures are not recorded.
 *
 * If an output repeats the value of an environment variable whose name ends in `KEY`, `TOKEN`,
 * `SECRET` or `PASSWORD`, that value is stored as `[redacted]`.
 *
 * @example
 * const engine = cassette("test/cassettes/review.json", openai({ model: "gpt-4.1" }));
 */
export function cassette(
  path: string | URL,
  engine: Engine,
  options: CassetteOptions = {},
): Engine {
  if (!(path instanceof URL) && (typeof path !== "string" || path === "")) {
    throw invalidArgument(`cassette() takes the path of a file first, not ${show(path)}.`);
  }
  if (typeof engine?.evaluate !== "function") {
    throw invalidArgument(
      "cassette() takes the engine to record second, such as openai({ model }).",
    );
  }
  checkOptions(options, ["mode"], "cassette()");
  const mode = checkOneOf(options.mode ?? "auto", ["auto", "replay", "record"], "cassette(): mode");
  const file = path instanceof URL ? fileURLToPath(path) : resolve(checkPath(path, "cassette()"));
  let recordings: Map<string, Recording> | undefined;
  const underWay = new Map<string, Promise<unknown>>();

  async function record(key: string, request: EngineRequest): Promise<ValidatedOutput> {
    // What is kept is the output before parsing, so that a replay runs its transforms once.
    const unparsed = new Map<ValidatedOutput, unknown>();
    const validate = async (output: unknown) => {
      const validated = await request.validate(output);
      unparsed.set(validated, output);
      return validated;
    };
    const result = await engine.evaluate(withValidate(request, validate));
    const validated = result instanceof ValidatedOutput ? result : await validate(result);
    // A model can repeat a key that a tool or an input showed it.
    const output = new Redactor(secretVariables(process.env)).data(copy(unparsed.get(validated)));
    const recording = toRecording(request.agent.name, output);
    addToCassette(file, key, recording);
    recordings?.set(key, recording);
    return validated;
  }

  return {
    async evaluate(request) {
      recordings ??= mode === "record" ? new Map() : readCassette(file);
      const key = keyOf(request);
      // Equal requests get one answer while recording, as they will in the replay.
      while (underWay.has(key)) await underWay.get(key);
      const recording = recordings.get(key);
      if (recording) return outputOf(recording);
      if (mode === "replay") {
        throw new FlockError(
          "not_found",
          `The cassette ${file} has no recording for this run of agent "${request.agent.name}": its input, instructions or schemas are new. Record it with mode "auto".`,
          { retryable: false },
        );
      }
      const recorded = record(key, request);
      // The evaluation of a parked run never settles.
      const ended = new Promise<void>((resolve) => {
        const stopListening = onAbort(request.signal, resolve);
        recorded.finally(stopListening).then(
          () => resolve(),
          () => resolve(),
        );
      });
      underWay.set(
        key,
        ended.then(() => underWay.delete(key)),
      );
      return recorded;
    },
  };
}

/** A request may be a class instance, whose members a spread would lose. */
function withValidate(request: EngineRequest, validate: EngineRequest["validate"]): EngineRequest {
  return new Proxy(request, {
    get(target, name) {
      const member = name === "validate" ? validate : Reflect.get(target, name);
      return typeof member === "function" ? member.bind(target) : member;
    },
  });
}

/** All that shapes an answer and is the same from one test run to the next: no ids, no times. */
function keyOf(request: EngineRequest): string {
  const { agent, instructions, inputs, context, tools, candidate, voter, history = [] } = request;
  return fingerprint({
    agent: [agent.name, agent.description, instructions, candidate],
    outputs: agent.outputs.map(({ type, fanOut }) => [
      type.name,
      type.description,
      fanOut,
      describe(type),
    ]),
    tools: tools.map(({ name, description }) => [name, description]),
    inputs: contentOf(inputs),
    context: contentOf(context),
    ...(voter && { voter }),
    // Without the turns' tool rounds, since a replay calls no tools.
    ...(history.length > 0 && {
      history: history.map((turn) => [contentOf(turn.inputs), contentOf(turn.outputs)]),
    }),
  });
}

function contentOf(artifacts: EngineRequest["inputs"]): unknown[] {
  return artifacts.map(({ type, payload }) => [type, payload]);
}

/** What the model writes, where one can. A default such as today's date is no part of it. */
function describe({ schema, name }: FlockType): unknown {
  let shape: Shape;
  try {
    shape = readSchema(schema, name, { defaults: false });
  } catch (error) {
    if (!(error instanceof FlockError)) throw error;
    shape = readParsedSchema(schema);
  }
  return writeSchema(shape, PLAIN).schema;
}

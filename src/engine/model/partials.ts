import { parse } from "partial-json";
import { isPlain } from "../../util/copy.js";
import type { EngineRequest } from "../engine.js";
import { decodeRoot } from "../schema/root.js";
import { dropUnfinished } from "../schema/unfinished.js";
import type { Plan } from "./plan.js";

/** Each snapshot reads the whole text. With this much growth between two, all of them together read it 11 times. */
const GROWTH = 1.1;

/** Turns an answer that is being written into snapshots in the shape of the agent's output. */
export class Partials {
  #text = "";
  #nextLength = 0;

  constructor(private readonly request: Pick<EngineRequest, "partial">) {}

  /** The text is kept even while nobody wants snapshots, for a follower that joins in the middle. */
  add(plan: Plan, delta: string): void {
    this.#text += delta;
    if (this.#text.length < this.#nextLength) return;
    const emit = this.request.partial;
    if (!emit) return;
    this.#nextLength = this.#text.length * GROWTH;
    const output = plan.mode === "text" ? this.#text : this.#read(plan);
    if (output !== undefined) emit(output);
  }

  reset(): void {
    this.#text = "";
    this.#nextLength = 0;
  }

  #read({ answer, restoreAnswer, mode }: Plan): unknown {
    const json = startOfJson(this.#text);
    if (!json) return undefined;
    const closed = mode === "strict";
    let value: unknown;
    try {
      const ending = { inString: endsInString(json), closed };
      const written = dropUnfinished(answer.shape, restoreAnswer(parse(json)), ending);
      value = decodeRoot(answer, written, closed);
    } catch {
      // Broken JSON has no snapshot. The model is asked to repair it when it has finished.
      return undefined;
    }
    if (!isPlain(value)) return undefined;
    if (!answer.wrapped) return value;
    const values = answer.wrapped.map(({ name }) => value[name]);
    return values.length > 1 ? values : values[0];
  }
}

/** The text from its first brace, after any thoughts. */
function startOfJson(text: string): string | undefined {
  const thought = /^\s*<(think|thinking|reasoning)>/.exec(text);
  const from = thought ? text.indexOf(`</${thought[1]}>`) : 0;
  const start = from < 0 ? -1 : text.indexOf("{", from);
  return start < 0 ? undefined : text.slice(start);
}

function endsInString(json: string): boolean {
  let inString = false;
  for (let index = 0; index < json.length; index++) {
    if (json[index] === "\\") index++;
    else if (json[index] === '"') inString = !inString;
  }
  return inString;
}

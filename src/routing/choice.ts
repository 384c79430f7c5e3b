import { z } from "zod";
import { only, type Wrapper } from "../agent/wrappers.js";
import { checkName, checkOneOf, invalidArgument } from "../board/check.js";
import { FlockError, show, showName } from "../board/errors.js";
import { type FlockType, type FlockTypeOptions, flockType } from "../board/type.js";
import type { AgentSpec } from "../engine/engine.js";
import { isPlain } from "../util/copy.js";

export const UNSURE = "unsure";

/** The payload of a type made by {@link choice}. */
export interface Choice<Key extends string = string> {
  choice: Key | "unsure";
  /**
   * From 0 to 1: a model's own guess, the similarity under `nearest`, or the share of all voters
   * under `vote`. The three cannot be compared.
   */
  confidence?: number;
  reason?: string;
}

/** An artifact type made by {@link choice}. */
export interface ChoiceType<Name extends string = string, Key extends string = string>
  extends FlockType<Name, Choice<Key>, Choice<Key>> {
  readonly schema: z.ZodType<Choice<Key>, Choice<Key>>;
  /** The description of each key. */
  readonly options: Readonly<Record<Key, string>>;
  /** For `consumes`, after the type that the choice was made for: `only` a choice of one of these keys. */
  is<Chosen extends Key | "unsure">(
    ...keys: [Chosen, ...Chosen[]]
  ): Wrapper<"only", FlockType<Name, Choice<Key> & { choice: Chosen }, Choice<Key>>>;
}

/**
 * Declares an artifact type that holds one of several options, or `"unsure"`. When you retire a
 * key, give `version` and `migrate` in `typeOptions`.
 *
 * @example
 * const Team = choice("Team", { billing: "Charges and refunds", tech: "Bugs and outages" });
 * flock.agent("router").consumes(Ticket).publishes(Team);
 * flock.agent("billing").consumes(Ticket, Team.is("billing"));
 */
export function choice<const Name extends string, Key extends string>(
  name: Name,
  options: Readonly<Record<Key, string>>,
  typeOptions: FlockTypeOptions<Choice<NoInfer<Key>>> = {},
): ChoiceType<Name, Key> {
  const subject = `choice("${checkName(name, "The name given to choice()")}")`;
  const entries = checkEntries(options, subject);
  const keys = [...entries.map(([key]) => key), UNSURE];
  const meanings = [...entries, [UNSURE, "None of the others fits, or it cannot be told"]]
    .map(([key, description]) => `${JSON.stringify(key)}: ${description}`)
    .join("\n");
  const schema = z.object({
    choice: z.enum(keys).describe(`The option that fits best.\n${meanings}`),
    confidence: z.number().min(0).max(1).optional().describe("How likely the choice is right."),
    reason: z.string().optional().describe("Why, in one sentence."),
  }) as z.ZodType as ChoiceType<Name, Key>["schema"];
  const type: ChoiceType<Name, Key> = Object.freeze({
    ...flockType(name, schema, typeOptions),
    options: Object.freeze({ ...options }),
    is(...chosen: string[]) {
      if (chosen.length === 0) throw invalidArgument(`${name}.is() needs at least one key.`);
      for (const key of chosen) checkOneOf(key, keys, `A key of ${name}.is()`);
      return only(type, (payload) => chosen.includes(payload.choice)) as never;
    },
  });
  return type;
}

function checkEntries(options: unknown, subject: string): [string, string][] {
  if (!isPlain(options) || Object.keys(options).length === 0) {
    throw invalidArgument(
      `${subject} takes an object with a description for each option, such as { billing: "Charges and refunds" }, not ${show(options)}.`,
    );
  }
  return Object.entries(options).map(([key, description]) => {
    if (checkName(key, `${subject}: each option's key`) === UNSURE)
      throw invalidArgument(`${subject}: every choice has "unsure" already. Leave it out.`);
    if (typeof description === "string" && description.trim()) return [key, description];
    throw invalidArgument(
      `${subject}: the option ${showName(key)} needs a description in words, not ${show(description)}.`,
    );
  });
}

/** The choice that an agent publishes, for an engine that can make nothing else. */
export function publishedChoice({ name, outputs }: AgentSpec, engine: string): ChoiceType {
  const [output] = outputs;
  if (output && outputs.length === 1 && !output.fanOut && "options" in output.type)
    return output.type as ChoiceType;
  throw new FlockError(
    "invalid_definition",
    `${engine} makes one choice, so agent "${name}" must publish one type made by choice(), without fanOut.`,
    { retryable: false },
  );
}

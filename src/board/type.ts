import type { z } from "zod";
import {
  checkFiniteCount,
  checkFunction,
  checkName,
  checkOptions,
  invalidArgument,
} from "./check.js";
import { show } from "./errors.js";

/** A named kind of artifact, made by {@link flockType}. */
export interface FlockType<Name extends string = string, Payload = unknown, Input = unknown> {
  readonly name: Name;
  readonly schema: z.core.$ZodType<Payload, Input>;
  readonly description: string | undefined;
  readonly version: number;
  readonly migrate: ((stored: unknown, fromVersion: number) => unknown) | undefined;
}

/** The payload of an artifact type, as handlers and readers get it. */
export type PayloadOf<Type> = Type extends FlockType<string, infer Payload> ? Payload : never;

/** What may be published as an artifact type: its payload before defaults and transforms. */
export type InputOf<Type> = Type extends FlockType<string, unknown, infer Input> ? Input : never;

/** Options of {@link flockType}. */
export interface FlockTypeOptions<Input = unknown> {
  /** Tells models, and people, what the type is for. */
  description?: string;
  /** Raise it when the schema stops accepting what was stored. Default 1. */
  version?: number;
  /** Turns a payload stored under an older `version` into input for today's schema. */
  migrate?: (stored: unknown, fromVersion: number) => Input;
}

/**
 * Declares a kind of artifact. A payload is parsed once, when it is published. You publish the
 * schema's input and read its output. Two types in one flock cannot share a name.
 *
 * @example
 * const Code = flockType("Code", z.object({ source: z.string() }));
 */
export function flockType<const Name extends string, Schema extends z.core.$ZodType>(
  name: Name,
  schema: Schema,
  options: FlockTypeOptions<z.input<Schema>> = {},
): FlockType<Name, z.output<Schema>, z.input<Schema>> & { readonly schema: Schema } {
  if (isSchema(name)) {
    throw invalidArgument('flockType() takes the name first: flockType("Name", schema).');
  }
  const subject = `flockType("${checkName(name, "The name given to flockType()")}")`;
  checkSchema(schema, subject);
  checkOptions(options, ["description", "version", "migrate"], subject);
  const { description, version = 1, migrate } = options;
  checkFiniteCount(version, `${subject}: version`);
  if (migrate !== undefined) checkFunction(migrate, `${subject}: migrate`);
  const typed = schema as Schema & z.core.$ZodType<z.output<Schema>, z.input<Schema>>;
  return Object.freeze({ name, schema: typed, description, version, migrate });
}

function isSchema(value: unknown): boolean {
  return typeof value === "object" && value !== null && "_zod" in value;
}

export function checkSchema(schema: unknown, subject: string): void {
  if (isSchema(schema)) return;
  if (typeof schema === "object" && schema !== null && "_def" in schema) {
    throw invalidArgument(
      `${subject} was given a zod 3 schema. Import { z } from "zod/v4", or run "npm install zod@4".`,
    );
  }
  throw invalidArgument(
    `${subject} needs a zod schema, such as z.object({ … }), not ${show(schema)}.`,
  );
}

export function isFlockType(value: unknown): value is FlockType {
  const type = value as Partial<FlockType> | null | undefined;
  return typeof type?.name === "string" && isSchema(type.schema);
}

export function checkType(value: unknown, subject: string): FlockType {
  if (isFlockType(value)) {
    if (!("isEveryType" in value)) return value;
    throw invalidArgument(
      `${subject} cannot take AnyArtifact, which can only be consumed, and by itself: consumes(AnyArtifact, { tags }).`,
    );
  }
  if (isSchema(value)) {
    throw invalidArgument(
      `${subject} was given a bare zod schema. Name it first: const Thing = flockType("Thing", schema).`,
    );
  }
  throw invalidArgument(`${subject} takes a type made by flockType() first, not ${show(value)}.`);
}
